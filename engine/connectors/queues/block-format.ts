/**
 * A block is some records that travel through a queue together. Its message is ASCII, whatever the records hold:
 *
 *     millrace-block:1:PRODUCER:SEQUENCE:KIND:COUNT:BYTES:PAYLOAD
 *
 * The payload is compressed frames in base64, or `@` when the frames wait in the source's block folder. That object is
 * named after the block's id, so a message cannot point anywhere else.
 */
import { MillraceError } from '../../errors.ts';
import { readFrames } from '../../storage/frames.ts';
import { MAX_BODY_BYTES } from '../../storage/port-rules.ts';

const PREFIX = 'millrace-block:';
const VERSION = 1;
const POINTER = '@';
const HEADER = /^millrace-block:1:([0-9a-z]{1,40}):(\d{1,15}):(records|rejects):([1-9]\d{0,8}):([1-9]\d{0,8}):/;
const OBJECT_NAME = /^[0-9a-z]{1,40}-\d{1,15}\.block$/;

export const MAX_RECORD_BYTES = 32 * 1024 * 1024;
/** A record counts one byte more than it has, so that empty ones count too. */
const MAX_BLOCK_BYTES = MAX_RECORD_BYTES + 1;

export interface BlockHeader {
  /** One run of one receiver or producer client. Later runs sort later. */
  producer: string;
  sequence: number;
  /** `rejects` are the input that a receiver could not read. */
  kind: 'records' | 'rejects';
  count: number;
  /** The size of the records before compression. */
  bytes: number;
}

export type Reject = [record: unknown, reason: string];

export interface Block extends BlockHeader {
  /** Absent when the frames are in the block folder. */
  base64?: string;
}

/** The message, and with it the object to store first if the frames do not fit. */
export function encodeBlock(header: BlockHeader, frames: Buffer): { body: string; object?: Buffer } {
  const { producer, sequence, kind, count, bytes } = header;
  const start = `${PREFIX}${[VERSION, producer, sequence, kind, count, bytes].join(':')}:`;
  const fits = start.length + 4 * Math.ceil(frames.length / 3) <= MAX_BODY_BYTES;
  return fits ? { body: start + frames.toString('base64') } : { body: start + POINTER, object: frames };
}

export const claimsToBeBlock = (body: string): boolean => body.startsWith(PREFIX);

/** `undefined` for anything but a block of this version. */
export function parseBlock(body: string): Block | undefined {
  const match = HEADER.exec(body);
  if (!match) return undefined;
  const [count, bytes] = [Number(match[4]), Number(match[5])];
  if (count > bytes || bytes > MAX_BLOCK_BYTES) return undefined;
  const payload = body.slice(match[0].length);
  const header = { producer: match[1]!, sequence: Number(match[2]), kind: match[3] as Block['kind'], count, bytes };
  return payload === POINTER ? header : { ...header, base64: payload };
}

export function whyNotBlock(body: string): string {
  if (!claimsToBeBlock(body)) return 'it is not a block, and this queue is only for those of its receiver';
  const version = Number.parseInt(body.slice(PREFIX.length, PREFIX.length + 10));
  return version > VERSION
    ? `it is a block of format ${version}, and this Millrace reads up to format ${VERSION}`
    : 'it starts as a block does, but its header is damaged';
}

export const blockId = ({ producer, sequence }: BlockHeader): string => `${producer}-${sequence}`;
export const blockObjectName = (header: BlockHeader): string => `${blockId(header)}.block`;
export const isBlockObjectName = (name: string): boolean => OBJECT_NAME.test(name);

/** The most that a block's frames can honestly come to: JSON writes a control character as six bytes. */
export const maxFrameBytes = ({ bytes }: BlockHeader): number => 6 * bytes + 1024;

/** All the block's values, or an error: never some of them. */
export function decodeBlock(header: BlockHeader, frames: Uint8Array): unknown[] {
  const values = ([] as unknown[]).concat(...readFrames(frames, 'The block', maxFrameBytes(header)));
  if (values.length !== header.count) {
    throw new MillraceError('input', `The block holds ${values.length} records, and its header says ${header.count}.`);
  }
  if (header.kind === 'rejects' && !values.every(Array.isArray)) {
    throw new MillraceError('input', 'The block is not of the kind that its header says.');
  }
  return values;
}
