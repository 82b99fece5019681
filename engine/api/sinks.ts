import { checkCount, checkFlag, checkName, checkOptions, checkText, refuse, refuseType } from '../contract/checks.ts';
import type { Sink } from '../contract/sink.ts';
import { output } from './outputs.ts';
import type { Stream } from './streams.ts';

/** The options of `writeTo`. */
export interface WriteToOptions {
  /** What records that wait for the sink are stored under. By default, its name and where it writes. */
  id?: string;
}

export function writeTo(stream: Stream, sink: Sink, options: WriteToOptions | undefined): void {
  if (typeof sink?.write !== 'function') refuseType('The sink of writeTo', 'an object with a method write', sink);
  const name = checkName("The sink's name", sink.name);
  checkText(`The identity of ${name}`, sink.identity ?? '');
  checkCount(`maxRecords of ${name}`, sink.maxRecords ?? 1, 1);
  checkFlag(`ordered of ${name}`, sink.ordered ?? false);
  const { id } = checkOptions('writeTo', options, ['id']);
  if (id !== undefined && (typeof id !== 'string' || id === '')) refuse('The id of writeTo', 'a non-empty string', id);
  output(stream, `writeTo(${name})`, { kind: 'sink', sink, requestedId: id });
}
