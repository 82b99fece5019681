import type { OutputSpec } from '../plan/graph.ts';
import type { FileFormat } from '../sinks/format.ts';
import { checkText } from './checks.ts';
import type { Stream } from './streams.ts';

export function output({ graph, node }: Stream, name: string, spec: OutputSpec): void {
  graph.addOutput({ name, stream: node, spec });
}

export function saveAs(
  stream: Stream,
  name: string,
  format: FileFormat,
  prefix: string,
  suffix: string | undefined,
): void {
  checkText(`The prefix of ${name}`, prefix);
  if (suffix !== undefined) checkText(`The suffix of ${name}`, suffix);
  output(stream, name, { kind: 'files', prefix, suffix: suffix || undefined, format });
}
