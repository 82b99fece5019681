/** What `sqsStream` makes of a message, by its `format` and `metadata`. */
import type { ReadContext } from '../../contract/source.ts';
import type { BigIntegers } from '../../formats/big-integers.ts';
import { jsonEmitter } from '../../formats/json/parse.ts';
import type { MessageDetails } from '../../storage/ports.ts';

/** A record of an `sqsStream` that has `metadata: true`. The records of one block share their message. */
export interface SqsRecord<T> {
  value: T;
  messageId: string;
  /**
   * When the queue took the message, in milliseconds since the epoch. It is 0 for a message taken before `metadata` was
   * set.
   */
  sentAt: number;
  /** The sender's message attributes. A binary one is bytes, and any other is text. */
  attributes: Record<string, string | Uint8Array>;
}

export interface Decoding {
  format?: 'text' | 'json';
  bigIntegers?: BigIntegers;
  hasMetadata?: boolean;
}

/** Where the records of a split go. */
export interface Decoder {
  /** Names the message that the next records come from. */
  enter(messageId: string, details: MessageDetails | undefined): void;
  emitBody(body: string): void;
  emit(value: unknown): void;
}

type Output = Pick<ReadContext<unknown>, 'emit' | 'reject' | 'log' | 'sourceId'>;

export function decoderMaker({ format, bigIntegers, hasMetadata }: Decoding): (output: Output) => Decoder {
  const emitterFor = jsonEmitter({ bigIntegers });
  return (output) => {
    let messageId: string;
    let details: MessageDetails | undefined;
    // A message that was stored before the option was set has no details.
    const wrapped = (value: unknown): SqsRecord<unknown> => ({
      value,
      messageId,
      sentAt: details?.sentAt ?? 0,
      attributes: { ...details?.attributes },
    });
    const emit = hasMetadata ? (value: unknown) => output.emit(wrapped(value)) : output.emit;
    return {
      enter: (...message) => void ([messageId, details] = message),
      emit,
      emitBody: format === 'json' ? emitterFor(`A message of ${output.sourceId}`, { ...output, emit }).text : emit,
    };
  };
}
