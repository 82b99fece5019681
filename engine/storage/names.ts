// Every key and path that the engine stores under.
import type { ItemKey, Ports } from './ports.ts';

export const HEAD_KEY: ItemKey = { space: 'pipeline', name: 'head' };
export const CONTROL_KEY: ItemKey = { space: 'pipeline', name: 'control' };

export const HISTORY_SPACE = 'history';
/** History is a ring, so that it stays bounded with no deletes. */
export const HISTORY_LENGTH = 200;

export function historyKey(batch: number): ItemKey {
  return { space: HISTORY_SPACE, name: String(batch % HISTORY_LENGTH) };
}

export function receiverLeaseKey(sourceId: string): ItemKey {
  return { space: 'receivers', name: encodeName(sourceId) };
}

export const START_SPACE = 'starts';

export function startFailureKey(functionKind: string): ItemKey {
  return { space: START_SPACE, name: functionKind };
}

export type BlobHome = 'table' | 'objects';
export const BLOB_SPACE = 'blobs';

/** A blob's name says where it lives, which batch wrote it, and in which attempt. */
export function blobName(home: BlobHome, batch: number, attempt: string, index: number): string {
  return `${home === 'table' ? 't' : 'o'}${batch}-${attempt}-${index}`;
}

export function blobHome(name: string): BlobHome {
  return name.startsWith('t') ? 'table' : 'objects';
}

/** `undefined` for a name that is not a blob's. */
export function blobBatch(name: string): number | undefined {
  const batch = /^[to](\d+)-/.exec(name)?.[1];
  return batch === undefined ? undefined : Number(batch);
}

export function blobKey(name: string): ItemKey {
  return { space: BLOB_SPACE, name };
}

type Rooted = Pick<Ports, 'storageRoot'>;

export function blobFolder({ storageRoot }: Rooted): string {
  return `${storageRoot}blobs/`;
}

/** Blocks too large for the queue wait here. */
export function blockFolder({ storageRoot }: Rooted, sourceId: string): string {
  return `${storageRoot}blocks/${encodeName(sourceId)}/`;
}

export function spoolFolder({ storageRoot }: Rooted, sourceId: string): string {
  return `${storageRoot}spool/${encodeName(sourceId)}/`;
}

export function deadLetterFolder({ storageRoot }: Rooted): string {
  return `${storageRoot}dead-letters/`;
}

/** Committed files whose folder can no longer be written, and is no longer wanted, go here. */
export function strandedFolder({ storageRoot }: Rooted): string {
  return `${storageRoot}stranded/`;
}

/** As in Spark, an empty prefix drops the hyphen and an empty suffix drops the dot. */
export function outputFolder(prefix: string, time: number, suffix: string | undefined): string {
  return `${prefix ? `${prefix}-` : ''}${time}${suffix ? `.${suffix}` : ''}/`;
}

export function partName(index: number, extension: string): string {
  return `part-${String(index).padStart(5, '0')}${extension}`;
}

/** `writer` is a unique id. */
export function tableFileName(time: number, writer: string, format: string): string {
  return `${time}-${writer}.${format}`;
}

export const TABLE_FILE = /(^|\/)\d+-[0-9a-z]+\.(parquet|jsonl)$/;

export const SUCCESS_NAME = '_SUCCESS';

/** A user's name or id as one path segment of `[A-Za-z0-9_=-]`. Different names stay different. */
export function encodeName(name: string): string {
  return name.replace(/[^A-Za-z0-9_-]/g, (unit) => `=${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function decodeName(segment: string): string {
  return segment.replace(/=([0-9a-f]{4})/g, (_, unit: string) => String.fromCharCode(parseInt(unit, 16)));
}
