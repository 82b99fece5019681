/** The sources that `millrace send` can feed. */
import { Location } from '../engine/connectors/files/location.ts';
import { FileSource } from '../engine/connectors/files/source.ts';
import { BlockSource } from '../engine/connectors/queues/source.ts';
import { usageError } from '../engine/errors.ts';
import type { Pipeline } from '../engine/plan/graph.ts';

export type Feedable = { id: string } & (
  | { queue: BlockSource<unknown>; files?: undefined }
  | { files: Location; queue?: undefined }
);

export function feedableSources({ sources }: Pipeline): Feedable[] {
  return [...sources].flatMap(([id, source]): Feedable | [] => {
    if (source instanceof BlockSource) return { id, queue: source };
    return source instanceof FileSource ? { id, files: new Location(source.identity) } : [];
  });
}

/** Without an id, a source of the `preferred` kind is chosen before one of the other. */
export function chooseSource(pipeline: Pipeline, id: string | undefined, preferred: 'queue' | 'files'): Feedable {
  const all = feedableSources(pipeline);
  if (all.length === 0) {
    throw usageError(
      `"${pipeline.name}" has no source that reads a queue or files. Give it ssc.sqsStream() or ssc.textFileStream().`,
    );
  }
  const ofKind = all.filter((each) => each[preferred]);
  const matching = id === undefined ? (ofKind.length > 0 ? ofKind : all) : all.filter((each) => each.id === id);
  if (matching.length === 1) return matching[0]!;
  const fault = id === undefined ? 'several sources to send to' : `no source "${id}" that reads a queue or files`;
  throw usageError(`"${pipeline.name}" has ${fault}. Give --id one of: ${all.map((each) => each.id).join(', ')}.`);
}
