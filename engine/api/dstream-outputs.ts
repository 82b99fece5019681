import { checkCount, checkFunction } from '../contract/checks.ts';
import { jsonLinesFormat, textFormat } from '../formats/line-writers.ts';
import { objectFormat } from '../formats/object-writer.ts';
import { output, saveAs, saveLines, saveParquet } from './outputs.ts';
import type { ParquetOptions, SaveArguments, SaveOptions } from './outputs.ts';
import type { Sink } from '../contract/sink.ts';
import { writeTo, type WriteToOptions } from './sinks.ts';
import { RDD } from './rdd.ts';
import type { Stream } from './streams.ts';
import { saveTable, type TableOptions } from './tables.ts';

/** The methods that end a stream. Those that give another stream are in DStream. */
export abstract class DStreamOutputs<out T> {
  /** @internal */
  readonly stream: Stream;

  /** @internal */
  constructor(stream: Stream) {
    this.stream = stream;
  }

  /** Writes each batch's first `count` records to standard output, as Spark does. At least once. */
  print(count = 10): void {
    output(this.stream, 'print', { kind: 'print', limit: checkCount('The count of print', count) });
  }

  /** Writes each batch as `<prefix>-<time>[.<suffix>]/part-00000`, …, a line for each record. Exactly once. */
  saveAsTextFiles(prefix: string, ...rest: SaveArguments<SaveOptions>): void {
    saveLines(this.stream, 'saveAsTextFiles', textFormat, prefix, rest);
  }

  /**
   * As `saveAsTextFiles`, in JSON Lines. A bigint is its digits, a Map its entries, a Set an array, and bytes Base64.
   * NaN and the infinities are refused.
   */
  saveAsJsonFiles(prefix: string, ...rest: SaveArguments<SaveOptions>): void {
    saveLines(this.stream, 'saveAsJsonFiles', jsonLinesFormat, prefix, rest);
  }

  /** As `saveAsTextFiles`, in Millrace's own format, from which every record comes back exactly. */
  saveAsObjectFiles(prefix: string, suffix?: string): void {
    saveAs(this.stream, 'saveAsObjectFiles', objectFormat, prefix, suffix);
  }

  /**
   * As `saveAsTextFiles`, in Parquet. An object's fields are its columns, and a pair's are `key` and `value`. Row
   * groups are about 16 MiB.
   */
  saveAsParquetFiles(prefix: string, ...rest: SaveArguments<ParquetOptions>): void {
    saveParquet(this.stream, prefix, rest);
  }

  /** Adds each batch to a table that Athena, DuckDB and Spark read: `<path>/dt=2026-12-20/<unique>.parquet`. Exactly once. */
  saveAsTable(path: string, options?: TableOptions): void {
    saveTable(this.stream, path, options);
  }

  /** Delivers each batch to a sink once it has committed, in batch order, and with the same records on every try. */
  writeTo(sink: Sink<T>, options?: WriteToOptions): void {
    writeTo(this.stream, sink as Sink, options);
  }

  /** Calls `fn` with each batch, empty ones too, in one task. It may be async and call actions. At least once. */
  foreachRDD(fn: (rdd: RDD<T>, time: number) => unknown): void {
    checkFunction('foreachRDD', fn);
    const { graph } = this.stream;
    output(this.stream, 'foreachRDD', {
      kind: 'foreachRDD',
      fn,
      run: (dataset, time) => fn(new RDD(graph, dataset), time),
    });
  }

  /**
   * Calls `fn` with each partition, in the task that computes it. At least once, with the same records on each try.
   * Open one connection in each call.
   */
  foreachPartition(fn: (records: T[], context: { time: number; partition: number }) => unknown): void {
    output(this.stream, 'foreachPartition', { kind: 'foreachPartition', fn: checkFunction('foreachPartition', fn) });
  }
}
