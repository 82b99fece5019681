/** Declares the sources that have a receiver. */
import { TextDecoder } from 'node:util';
import type { DStream } from '../../api/dstream.ts';
import type { GraphBuilder } from '../../api/graph-builder.ts';
import { sourceStream } from '../../api/sources.ts';
import type { IdOptions } from '../../api/types.ts';
import { checkCount, checkDuration, checkFunction, checkOptions, checkText, refuse } from '../../contract/checks.ts';
import type { Clock } from '../../storage/ports.ts';
import { MAX_RECORD_BYTES } from '../queues/block-format.ts';
import { BlockSource } from '../queues/source.ts';
import { Receiver } from './receiver.ts';
import { convertingReader, lineReader, type SocketConverter, type SocketReader, SocketReceiver } from './socket.ts';
import { supervise } from './supervisor.ts';

/** The options of every source that has a receiver. */
export interface ReceiverOptions extends IdOptions {
  /** How long a record waits for others to share its block: 200 ms by default. On AWS, each block is a request. */
  blockInterval?: number;
}

/** The options of `socketTextStream`. */
export interface SocketTextOptions extends ReceiverOptions {
  /** `utf-8` by default. Any label that `TextDecoder` knows, except UTF-16 and ISO-2022. */
  encoding?: string;
  /** A longer line is a bad record. 8 MiB by default, and at most 32 MiB. Its dead letter has the first 4 KiB. */
  maxLineBytes?: number;
}

const BLOCK_INTERVAL_MS = 200;
export const DEFAULT_LINE_BYTES = 8 * 1024 * 1024;
const RECEIVER_OPTIONS = ['id', 'blockInterval'] as const;

export function receiverStream<T>(graph: GraphBuilder, receiver: Receiver<T>, options?: ReceiverOptions): DStream<T> {
  const name = 'receiverStream';
  if (
    !(receiver instanceof Receiver) ||
    typeof receiver.onStart !== 'function' ||
    typeof receiver.onStop !== 'function'
  ) {
    refuse(`The receiver of ${name}`, 'an instance of a subclass of Receiver, with onStart and onStop', receiver);
  }
  return declareReceiver(graph, name, () => receiver, checkOptions(name, options, RECEIVER_OPTIONS));
}

export function socketStream<T>(
  graph: GraphBuilder,
  host: string,
  port: number,
  converter: SocketConverter<T>,
  options?: ReceiverOptions,
): DStream<T> {
  const name = 'socketStream';
  checkFunction(name, converter);
  const create = socketReceiver(name, host, port, convertingReader(converter));
  return declareReceiver(graph, name, create, checkOptions(name, options, RECEIVER_OPTIONS));
}

export function socketTextStream(
  graph: GraphBuilder,
  host: string,
  port: number,
  options?: SocketTextOptions,
): DStream<string> {
  const name = 'socketTextStream';
  const checked = checkOptions(name, options, [...RECEIVER_OPTIONS, 'encoding', 'maxLineBytes']);
  const { encoding = 'utf-8', maxLineBytes = DEFAULT_LINE_BYTES } = checked;
  if (checkCount(`The maxLineBytes of ${name}`, maxLineBytes, 1) > MAX_RECORD_BYTES) {
    refuse(`The maxLineBytes of ${name}`, `at most ${MAX_RECORD_BYTES}`, maxLineBytes);
  }
  const read = lineReader({ encoding: checkLineEncoding(`The encoding of ${name}`, encoding), maxLineBytes });
  return declareReceiver(graph, name, socketReceiver(name, host, port, read), checked);
}

export function checkLineEncoding(what: string, label: unknown): string {
  try {
    const { encoding } = new TextDecoder(checkText(what, label));
    if (!/^(utf-16|iso-2022)/.test(encoding)) return encoding;
  } catch {
    // Refused below.
  }
  return refuse(what, "an encoding that extends ASCII, such as 'utf-8', 'windows-1252' or 'gbk'", label);
}

function socketReceiver(name: string, host: string, port: number, read: SocketReader) {
  if (typeof host !== 'string' || !/^[^\s/]+$/.test(host))
    refuse(`The host of ${name}`, 'a host name or address', host);
  if (!Number.isInteger(port) || port < 1 || port > 65_535) {
    refuse(`The port of ${name}`, 'a whole number from 1 to 65535', port);
  }
  return (clock: Clock) => new SocketReceiver({ host, port }, read, clock);
}

function declareReceiver<T>(
  graph: GraphBuilder,
  name: string,
  create: (clock: Clock) => Receiver<unknown>,
  { id, blockInterval = BLOCK_INTERVAL_MS }: ReceiverOptions,
): DStream<T> {
  checkDuration(`The blockInterval of ${name}`, blockInterval);
  const pace = { blockInterval, maxRate: graph.settings.maxRate };
  const source: BlockSource<T> = new BlockSource({
    name,
    // The cursor is about the queue, so it stays good when the receiver is pointed at another server.
    identity: 'the blocks of its receiver',
    needs: { queue: 'blocks' },
    receive: (context) => supervise(create(context.ports.clock), pace, source.transport(context), context),
  });
  return sourceStream(graph, source, id);
}
