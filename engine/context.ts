import {
  checkCount,
  checkDuration,
  checkIterable,
  checkOptions,
  checkPartitions,
  checkText,
  refuse,
} from './contract/checks.ts';
import { DStream, streamOf } from './api/dstream.ts';
import { type EventStream, withTimesOf } from './api/event-stream.ts';
import * as files from './connectors/files/options.ts';
import type { FileStreamOptions, TextFileOptions, TextFileStreamOptions } from './connectors/files/options.ts';
import type { FileRecord } from './connectors/files/metadata.ts';
import { GraphBuilder } from './api/graph-builder.ts';
import {
  type ReceiverOptions,
  receiverStream,
  socketStream,
  type SocketTextOptions,
  socketTextStream,
} from './connectors/receivers/options.ts';
import type { SqsRecord } from './connectors/queues/decoding.ts';
import { sqsStream, type SqsStreamOptions } from './connectors/queues/options.ts';
import { literal, RDD } from './api/rdd.ts';
import { type StreamingContextOptions, toSettings } from './api/settings.ts';
import { checkSource, sourceStream } from './api/sources.ts';
import { queueStream, type QueueStreamOptions } from './connectors/arrays/options.ts';
import { deriveFromAll, type Stream, transform } from './api/streams.ts';
import type { IdOptions, Value } from './api/types.ts';
import type { Source } from './contract/source.ts';
import { usageError } from './errors.ts';
import { Lifecycle, type StreamingContextState } from './lifecycle.ts';
import { union } from './plan/dataset.ts';
import type { StreamingListener } from './plan/listener.ts';
import type { Receiver } from './connectors/receivers/receiver.ts';
import type { SocketConverter } from './connectors/receivers/socket.ts';

type RecordOf<S> = S extends DStream<infer T> ? T : never;

/** A pipeline. Declare its streams and outputs, then export it as the file's default, or `start()` it yourself. */
export class StreamingContext {
  /** @internal */
  readonly graph: GraphBuilder;
  readonly #lifecycle: Lifecycle;

  constructor(options: StreamingContextOptions) {
    this.graph = new GraphBuilder(toSettings(options));
    this.#lifecycle = new Lifecycle(this.graph);
  }

  /**
   * A batch for each item of an array, which may be pushed to while the pipeline runs. Items are shifted off as they
   * commit. After a restart, those that were in the array at the start are not read again. Items that are pushed later
   * are always new, and are only in memory until a batch takes them.
   */
  queueStream<T extends Value>(queue: (Iterable<T> | RDD<T>)[], options?: QueueStreamOptions): DStream<T> {
    return queueStream(this.graph, queue, options);
  }

  /** As without `metadata`, and each line comes with its file's path and Hive folders. */
  textFileStream(path: string, options: TextFileStreamOptions & { metadata: true }): DStream<FileRecord<string>>;
  /**
   * The lines of the files in a folder or S3 prefix, or of those that a glob matches, plain or compressed. Each is read
   * once, those already there too. Names that start with a dot or an underscore are skipped.
   */
  textFileStream(path: string, options?: TextFileStreamOptions): DStream<string>;
  textFileStream(path: string, options?: TextFileStreamOptions): DStream<unknown> {
    return files.textFileStream(this.graph, path, options);
  }

  /** With `metadata`, each record comes with its file's path and Hive folders. */
  fileStream(
    path: string,
    options: FileStreamOptions & { format: 'text'; metadata: true },
  ): DStream<FileRecord<string>>;
  fileStream<T extends string[] = string[]>(
    path: string,
    options: FileStreamOptions & { format: 'csv'; header: false; columns?: undefined; metadata: true },
  ): DStream<FileRecord<T>>;
  fileStream<T = Record<string, string>>(
    path: string,
    options: FileStreamOptions & { format: 'csv'; metadata: true },
  ): DStream<FileRecord<T>>;
  fileStream<T = unknown>(path: string, options: FileStreamOptions & { metadata: true }): DStream<FileRecord<T>>;
  /** As `textFileStream`. */
  fileStream(path: string, options: FileStreamOptions & { format: 'text' }): DStream<string>;
  /** The rows of CSV files that have no header, as arrays. */
  fileStream<T extends string[] = string[]>(
    path: string,
    options: FileStreamOptions & { format: 'csv'; header: false; columns?: undefined },
  ): DStream<T>;
  /** The rows of CSV files, as objects with a string for each column. */
  fileStream<T = Record<string, string>>(path: string, options: FileStreamOptions & { format: 'csv' }): DStream<T>;
  /** The values in JSON, JSON Lines or Parquet files, or in those of `saveAsObjectFiles`. That they are `T`s is not checked. */
  fileStream<T = unknown>(path: string, options: FileStreamOptions): DStream<T>;
  fileStream(path: string, options: FileStreamOptions): DStream<unknown> {
    return files.fileStream(this.graph, path, options);
  }

  /**
   * The lines of a file, folder or glob as a static data set, to join streams to or to start state from. It is read
   * again when its files change. A path with no file is an error.
   */
  textFile(path: string, options?: TextFileOptions): RDD<string> {
    return files.textFile(this.graph, path, options);
  }

  /** As `textFile`, for the records that `saveAsObjectFiles` wrote. */
  objectFile<T = unknown>(path: string): RDD<T> {
    return files.objectFile(this.graph, path);
  }

  /**
   * The lines that a TCP server sends. It connects as a client, and again whenever the connection ends. Lines end at
   * LF, CRLF or CR, and a byte-order mark is dropped. A last line with no line end counts only if the server ended the
   * connection itself.
   */
  socketTextStream(host: string, port: number, options?: SocketTextOptions): DStream<string> {
    return socketTextStream(this.graph, host, port, options);
  }

  /**
   * As `socketTextStream`, with a function that turns each connection's bytes into records. If that throws, the records
   * so far are kept, the error is logged, and the receiver connects again.
   */
  socketStream<T extends Value>(
    host: string,
    port: number,
    converter: SocketConverter<T>,
    options?: ReceiverOptions,
  ): DStream<T> {
    return socketStream(this.graph, host, port, converter, options);
  }

  /** The records that a receiver of your own stores. */
  receiverStream<T>(receiver: Receiver<T>, options?: ReceiverOptions): DStream<T> {
    return receiverStream(this.graph, receiver, options);
  }

  /**
   * The body of each plain message in a queue, and the records sent by `millrace/producer` and `millrace send`. A body
   * that starts with `millrace-block:` is always taken for a block. In a batch, plain messages come first, then each
   * producer's records in the order sent.
   */
  sqsStream<T = string>(options?: SqsStreamOptions & { format?: 'text'; metadata?: false }): DStream<T>;
  /** With `metadata`, each record comes with its message's id, time and attributes. */
  sqsStream<T = string>(options: SqsStreamOptions & { format?: 'text'; metadata: true }): DStream<SqsRecord<T>>;
  sqsStream<T = unknown>(options: SqsStreamOptions & { metadata: true }): DStream<SqsRecord<T>>;
  /** With `format: 'json'`, plain bodies are parsed. That they are `T`s is not checked. */
  sqsStream<T = unknown>(options: SqsStreamOptions & { format: 'json' }): DStream<T>;
  sqsStream<T = string>(options?: SqsStreamOptions): DStream<T>;
  sqsStream(options?: SqsStreamOptions): DStream<unknown> {
    return sqsStream(this.graph, options);
  }

  /** The records of a source of your own, or of a connector's. `millrace/connector` has the contract. */
  stream<T>(source: Source<T>, options?: IdOptions): DStream<T> {
    return sourceStream(this.graph, checkSource(source), checkOptions('stream', options, ['id']).id);
  }

  /** The records of all the streams, in the order given. They keep their event times if all the streams have them. */
  union<Streams extends readonly EventStream<unknown>[]>(streams: Streams): EventStream<RecordOf<Streams[number]>>;
  union<Streams extends readonly DStream<unknown>[]>(streams: Streams): DStream<RecordOf<Streams[number]>>;
  union(streams: readonly DStream<unknown>[]): DStream<unknown> {
    const parents = streamsOf('union', streams);
    return withTimesOf(deriveFromAll(this.graph, parents, 'union', union), parents);
  }

  /** As `DStream.transform`, over several streams of the same slide. */
  transform<const Streams extends readonly DStream<unknown>[], U>(
    streams: Streams,
    fn: (rdds: { -readonly [I in keyof Streams]: RDD<RecordOf<Streams[I]>> }, time: number) => RDD<U>,
  ): DStream<U> {
    return new DStream(
      transform(this.graph, streamsOf('transform', streams), 'transform', fn, (f, rdds, time) => f(rdds, time)),
    );
  }

  /** A static data set, in `partitions` contiguous slices, to join streams to or to start state from. */
  parallelize<T extends Value>(records: Iterable<T>, partitions = this.graph.settings.partitions): RDD<T> {
    return new RDD(
      this.graph,
      literal('parallelize', records, checkPartitions('The partitions of parallelize', partitions)),
    );
  }

  /** Keeps each batch of every source, window and state for this long, for `slice`. */
  remember(duration: number): void {
    this.graph.checkOpen('remember');
    if (this.graph.remember > 0)
      throw usageError('remember was called twice. Call it once, with the longest duration needed.');
    this.graph.remember = checkDuration('The duration of remember', duration);
  }

  /** Chooses the local data directory, in place of `.millrace`. Every batch commits with or without it. */
  checkpoint(directory: string): void {
    this.graph.checkOpen('checkpoint');
    this.graph.dataDir = checkText('The directory of checkpoint', directory);
  }

  /** Has the listener told of batches and receivers. */
  addStreamingListener(listener: StreamingListener): void {
    if (typeof listener !== 'object' || listener === null) {
      refuse('A listener', 'an object, such as { onBatchCompleted(info) { … } }', listener);
    }
    this.graph.listeners.push(listener);
  }

  /** Whether `start()` has been called, and whether the pipeline has stopped since. */
  getState(): StreamingContextState {
    return this.#lifecycle.state;
  }

  /** Starts the pipeline in this process, going on from its data directory. It resolves once the pipeline is running. */
  start(): Promise<void> {
    return this.#lifecycle.start();
  }

  /** Resolves once the pipeline has stopped, or rejects with the error that halted it. */
  async awaitTermination(): Promise<void> {
    await this.#lifecycle.awaitTermination();
  }

  /** As `awaitTermination`, for at most `timeout` ms. It says whether the pipeline has stopped. */
  async awaitTerminationOrTimeout(timeout: number): Promise<boolean> {
    return this.#lifecycle.awaitTermination(checkCount('The timeout of awaitTerminationOrTimeout', timeout));
  }

  /**
   * Stops the pipeline. A `graceful` stop finishes the batch in hand and processes all that receivers have taken in.
   * Otherwise the batch in hand gets two seconds. Either way nothing is lost: the next run goes on from the last commit.
   */
  async stop(options?: { graceful?: boolean }): Promise<void> {
    await this.#lifecycle.stop(checkOptions('stop', options, ['graceful']).graceful ?? false);
  }
}

function streamsOf(name: string, streams: readonly unknown[]): Stream[] {
  return checkIterable(`The streams of ${name}`, streams).map((stream) => streamOf(`Each stream of ${name}`, stream));
}
