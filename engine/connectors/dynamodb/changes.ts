/** What each record asks of the table. */
import type { WriteContext } from '../../connector.ts';
import { type Attributes, hasFields, sizeOf, toAttributes } from './attributes.ts';

/** On every item: its writer, then its position in the stream, spelt so that later positions sort later. */
export const VERSION_ATTRIBUTE = '_millrace';
const MAX_ITEM_BYTES = 400 * 1024;

export interface Mapping<T> {
  item: (record: T) => unknown;
  deleteWhen: ((record: T) => unknown) | undefined;
}

export interface Change<T> {
  record: T;
  item: Attributes;
  isDelete: boolean;
  bytes: number;
  /** The version begins with it. */
  writer: string;
  version: string;
}

type Place<T> = Pick<WriteContext<T>, 'batch' | 'time' | 'partition' | 'reject'> & Partial<WriteContext<T>>;

const padded = (number: number, width: number) => number.toString(36).padStart(width, '0');

export function changesOf<T>({ item, deleteWhen }: Mapping<T>, records: readonly T[], place: Place<T>): Change<T>[] {
  const { incarnation = '', time, batch, partition, offset = 0 } = place;
  const writer = `${incarnation}/`;
  const prefix = writer + padded(time, 10) + padded(batch, 7) + padded(partition, 4);
  return records.flatMap((record, index) => {
    try {
      const fields = item(record);
      if (!hasFields(fields)) throw new Error('item must give an object with the attributes as its fields');
      const version = prefix + padded(offset + index, 7);
      const attributes = { ...toAttributes(Object.entries(fields)), [VERSION_ATTRIBUTE]: { S: version } };
      const [isDelete, bytes] = [Boolean(deleteWhen?.(record)), sizeOf(attributes)];
      if (!isDelete && bytes > MAX_ITEM_BYTES)
        throw new Error(`its item has ${bytes} bytes, and DynamoDB takes 400 KB`);
      return { record, item: attributes, isDelete, bytes, writer, version };
    } catch (error) {
      place.reject(record, error);
      return [];
    }
  });
}
