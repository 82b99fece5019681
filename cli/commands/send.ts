import { usageError } from '../../engine/errors.ts';
import { chooseSource } from '../feedable-sources.ts';
import { onTarget } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import { sendFiles } from '../send-files.ts';
import { sendLines } from '../send-lines.ts';

export interface SendOptions extends TargetOptions {
  id?: string;
  encoding?: string;
  as?: string;
}

export function send(file: string, inputs: string[], options: SendOptions): Promise<void> {
  const hasFiles = inputs.length > 0 || options.as !== undefined;
  return onTarget(file, options, 'write', async (target) => {
    const { id, queue, files } = chooseSource(target.pipeline, options.id, hasFiles ? 'files' : 'queue');
    if (queue && hasFiles) throw usageError(`${id} reads a queue, and takes lines on standard input: add < FILE.`);
    if (queue) return sendLines(target, id, queue, options.encoding);
    if (options.encoding !== undefined) {
      throw usageError(`${id} reads files, which are sent as they are. Give the encoding to the stream instead.`);
    }
    return sendFiles(target.ports, files, inputs, options.as);
  });
}
