import { textFileInput, textFileSource } from '../sources/files/text-files.ts';
import type { Source } from '../sources/source.ts';
import { checkOptions, checkText } from './checks.ts';
import type { DStream } from './dstream.ts';
import type { GraphBuilder } from './graph-builder.ts';
import type { RDD } from './rdd.ts';
import { sourceStream, staticRdd } from './sources.ts';
import type { IdOptions } from './types.ts';

export function textFileStream(graph: GraphBuilder, path: string, options?: IdOptions): DStream<string> {
  const { id } = checkOptions('textFileStream', options, ['id']);
  return sourceStream(graph, textFileSource(checkText('The path of textFileStream', path)) as Source<string>, id);
}

export function textFile(graph: GraphBuilder, path: string): RDD<string> {
  return staticRdd(graph, textFileInput(checkText('The path of textFile', path)));
}
