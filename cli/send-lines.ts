/** Sends each line of standard input to a source's queue. */
import { checkLineEncoding, DEFAULT_LINE_BYTES } from '../engine/connectors/receivers/options.ts';
import { MillraceError } from '../engine/errors.ts';
import { PRODUCER_DEFAULTS } from '../engine/connectors/queues/producer.ts';
import type { BlockSource } from '../engine/connectors/queues/source.ts';
import { BlockWriter } from '../engine/connectors/queues/writer.ts';
import { type Line, LineSplitter } from '../engine/formats/line-splitter.ts';
import { FileWarnings } from '../engine/formats/warnings.ts';
import { jsonParser } from '../engine/formats/json/parse.ts';
import type { Log } from '../engine/storage/ports.ts';
import { onStopRequest } from './exit.ts';
import type { Target } from './target.ts';

/** On one machine a block costs nothing, so lines need not wait long for company. */
const LOCAL_LINGER_MS = 200;

export async function sendLines(
  { ports, dataDir }: Target,
  sourceId: string,
  source: BlockSource<unknown>,
  encodingName = 'utf-8',
): Promise<void> {
  const encoding = checkLineEncoding('--encoding', encodingName);
  const writer = new BlockWriter({
    ...PRODUCER_DEFAULTS,
    ...(dataDir !== undefined && { linger: LOCAL_LINGER_MS }),
    ports,
    transport: source.transport({ sourceId, ports }),
  });
  if (process.stdin.isTTY) ports.log.info('Type lines to send. Ctrl-D ends.');
  const { sent, fault } = await copyLines(
    new LineSplitter({ encoding, maxLineBytes: DEFAULT_LINE_BYTES }),
    writer,
    parserOf(source, ports.log),
  );
  await writer.flush();
  const summary = `Sent ${sent} ${sent === 1 ? 'line' : 'lines'} to ${sourceId}`;
  if (fault === undefined) return ports.log.info(`${summary}.`);
  throw new MillraceError('input', `${fault}. ${summary}; send the rest again, from line ${sent + 1}.`);
}

/** A line stands for a plain message, which a source with `format: 'json'` would parse. Gives the line's record, if it has one. */
function parserOf({ decoding }: BlockSource<unknown>, log: Log): (line: string) => unknown[] {
  if (decoding.format !== 'json') return (line) => [line];
  const parse = jsonParser(decoding);
  const rounding = new FileWarnings().ofRounding(log, 'Standard input');
  return (line) => (line.trim() === '' ? [] : [parse(line, rounding)]);
}

/** Stops at the first line that cannot be read, so that the user knows exactly what has been sent. */
async function copyLines(
  splitter: LineSplitter,
  writer: BlockWriter,
  parse: (line: string) => unknown[],
): Promise<{ sent: number; fault?: string }> {
  const { stdin } = process;
  const interruption = new Error('Interrupted');
  onStopRequest(() => stdin.destroy(interruption));
  writer.failed.addEventListener('abort', () => stdin.destroy(writer.failed.reason as Error));

  async function* chunksOfLines(): AsyncGenerator<Line[]> {
    for await (const chunk of stdin) yield splitter.push(chunk as Buffer);
    yield splitter.end();
  }
  let sent = 0;
  try {
    for await (const lines of chunksOfLines()) {
      for (const line of lines) {
        if (typeof line !== 'string') return { sent, fault: `In standard input, ${line.reason}` };
        try {
          for (const record of parse(line)) writer.add(record);
        } catch (error) {
          if (!(error instanceof SyntaxError)) throw error;
          return { sent, fault: `In standard input, line ${sent + 1} cannot be sent: ${error.message}` };
        }
        sent++;
      }
      await writer.room();
    }
    return { sent };
  } catch (error) {
    if (error !== interruption) throw error;
    return stdin.isTTY ? { sent } : { sent, fault: 'Stopped before the end of standard input' };
  }
}
