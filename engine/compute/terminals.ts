/** Where one partition's records leave a stage. */
import type { Callback, Consumer, Terminal } from '../plan/dataset.ts';
import { show } from '../formats/show.ts';
import type { Lifetime } from '../storage/blob-writer.ts';
import type { BlobRef } from '../storage/blobs.ts';
import { FrameWriter } from '../storage/frames.ts';
import { copyRecord } from '../storage/copy.ts';
import type { Job } from './job.ts';
import { operatorError } from './record-errors.ts';
import { openExchange } from './shuffle-write.ts';
import { StagedFile } from './staged-file.ts';
import { openTable } from './table-writer.ts';

const MAX_CHUNK_BYTES = 8 * 1024 * 1024;

type TerminalOf<Kind> = Extract<Terminal, { kind: Kind }>;

/** These encode or copy a record at once, and show it to no callback, so they need no copy of their own. */
export function onlyReads(terminal: Terminal): boolean {
  if (terminal.kind === 'exchange') return terminal.exchange.by !== 'combine' && terminal.exchange.by !== 'address';
  return ['print', 'files', 'table', 'pane', 'sink'].includes(terminal.kind);
}

export function openTerminal(terminal: Terminal, partition: number, job: Job): Consumer {
  switch (terminal.kind) {
    case 'exchange':
      return openExchange(terminal.exchange, partition, job);
    case 'pane':
      return openPane(terminal, partition, job);
    case 'print':
      return openPrint(terminal, partition, job);
    case 'files':
      return openFile(terminal, partition, job);
    case 'table':
      return openTable(terminal, partition, job);
    case 'sink':
      return openSink(terminal, partition, job);
    case 'foreachPartition':
      return openEffect(terminal.fn, partition, job);
    case 'visit':
      return terminal.open(partition);
  }
}

function openPane({ id, label, lifetime }: TerminalOf<'pane'>, partition: number, job: Job): Consumer {
  return openChunks(label, job, lifetime, (ref) => {
    job.results.panes.push({ id, slot: 0, part: Object.assign(ref, { partition }) });
  });
}

function openSink({ label, output }: TerminalOf<'sink'>, partition: number, job: Job): Consumer {
  return openChunks(label, job, 'batch', (ref, records) => {
    job.results.staged.push({ output, partition, chunk: Object.assign(ref, { records }) });
  });
}

/** Stores records as frames, a bounded chunk at a time. */
function openChunks(
  label: string,
  job: Job,
  lifetime: Lifetime,
  onChunk: (ref: BlobRef, records: number) => void,
): Consumer {
  const writer = new FrameWriter({ compress: true });
  let records = 0;
  const store = () => {
    if (records > 0) onChunk(job.blobs.add(writer.take(), { lifetime }), records);
    records = 0;
  };
  return {
    push: job.errors.guard(label, (record) => {
      writer.add(copyRecord(record));
      records++;
      if (writer.bytes >= MAX_CHUNK_BYTES) store();
    }),
    end: store,
  };
}

function openPrint({ label, output, limit }: TerminalOf<'print'>, partition: number, job: Job): Consumer {
  const lines: string[] = [];
  const add = job.errors.guard(label, (record) => lines.push(show(record)));
  return {
    push(record) {
      // One more than the limit tells whether to end with an ellipsis.
      if (lines.length <= limit) add(record);
    },
    end: () => void job.results.printed.push({ output, partition, lines }),
  };
}

function openFile({ label, output, format }: TerminalOf<'files'>, partition: number, job: Job): Consumer {
  const file = new StagedFile(job, format);
  return {
    push: job.errors.guard(label, (record) => file.write(record)),
    async end() {
      const part = await file.end(label);
      if (part) job.results.files.push({ output, partition, part });
    },
  };
}

function openEffect(fn: Callback, partition: number, job: Job): Consumer {
  const { time } = job;
  const records: unknown[] = [];
  return {
    push: (record) => void records.push(record),
    async end() {
      job.copiesLeft = Infinity;
      try {
        await fn(records, { time, partition });
      } catch (error) {
        throw operatorError(`foreachPartition (batch ${time}, partition ${partition})`, error);
      }
    },
  };
}
