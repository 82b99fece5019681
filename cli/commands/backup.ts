import { Archive, type BackupIndex } from '../../engine/backup/archive.ts';
import { backUp } from '../../engine/backup/back-up.ts';
import { queueFedIds } from '../../engine/backup/commit.ts';
import { checkBackup, restore as restoreBackup } from '../../engine/backup/restore.ts';
import { usageError } from '../../engine/errors.ts';
import { listIds } from '../../engine/inspect/committed.ts';
import { formatBytes } from '../../engine/inspect/units.ts';
import { bundlePipeline } from '../../engine/loader/bundle.ts';
import { importPipeline } from '../../engine/loader/load.ts';
import { pipelineFolder, setDatabaseAside } from '../../engine/local/database.ts';
import { DamagedDatabaseError } from '../../engine/local/disk-errors.ts';
import { hasLivingSocket } from '../../engine/local/lock.ts';
import { stderrLog } from '../../engine/local/log.ts';
import { LocalObjects } from '../../engine/local/objects.ts';
import { conflictsWith } from '../../engine/plan/compatibility.ts';
import { readControl } from '../../engine/storage/head.ts';
import type { Log } from '../../engine/storage/ports.ts';
import { onTarget, stillRunning, whileStopped } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import { dataDirOf } from '../target.ts';

export interface BackupOptions extends TargetOptions {
  to: string;
}

export interface RestoreOptions extends TargetOptions {
  from: string;
  replace?: boolean;
}

/** A scheduler cleans up and writes its history within moments of its last commit. */
const SETTLE_MS = 2000;

/** A plain path is on this machine, even if the pipeline is in a stack. */
function archiveAt(place: string, log: Log): Archive {
  return new Archive(new LocalObjects({ root: place, readOnly: false, log }), place);
}

function describe({ pipeline, batch, files }: BackupIndex): string {
  return `"${pipeline}" as of batch ${batch} (${formatBytes(files.reduce((sum, { size }) => sum + size, 0))})`;
}

export function backup(file: string, options: BackupOptions): Promise<void> {
  if ((options.table === undefined) !== (options.bucket === undefined)) {
    throw usageError("Give --table and --bucket together: a pipeline's data lies in both.");
  }
  return onTarget(file, options, 'read', async ({ pipeline, ports }) => {
    const index = await backUp(pipeline, ports, archiveAt(options.to, ports.log));
    ports.log.info(`Backed up ${describe(index)} to ${options.to}.`);
    const queues = queueFedIds(pipeline);
    if (queues.length === 0) return;
    ports.log.warn(
      `Messages that are still in the queue of ${listIds(queues)} are not in the backup. To move the pipeline with ` +
        'none left behind, stop its senders, let it empty the queue, and take the backup then.',
    );
  });
}

export async function restore(file: string, options: RestoreOptions): Promise<void> {
  try {
    await restoreInPlace(file, options);
  } catch (error) {
    if (!(error instanceof DamagedDatabaseError) || !options.replace) throw error;
    await setDamageAside(file, options);
    await restoreInPlace(file, options);
  }
}

async function setDamageAside(file: string, options: RestoreOptions): Promise<void> {
  const pipeline = await importPipeline(await bundlePipeline(file));
  const folder = pipelineFolder(dataDirOf(pipeline, options), pipeline.name);
  await checkBackup(pipeline, archiveAt(options.from, stderrLog));
  if (await hasLivingSocket(folder)) throw stillRunning(pipeline.name, 'restored');
  const aside = await setDatabaseAside(folder);
  stderrLog.warn(`The damaged database is now ${aside}. Any messages that waited in its queues are not carried over.`);
}

function restoreInPlace(file: string, { from, replace, ...options }: RestoreOptions): Promise<void> {
  return onTarget(file, options, 'write', (target) =>
    whileStopped(target, 'restored', async (isExclusive) => {
      const { pipeline, ports } = target;
      const settings = { replace, settleTime: isExclusive ? 0 : SETTLE_MS };
      const { index, contents } = await restoreBackup(pipeline, ports, archiveAt(from, ports.log), settings);
      const running = isExclusive ? '`millrace run` resumes from there.' : 'It resumes at its next tick.';
      const next = (await readControl(ports)).paused ? 'It is paused: `millrace resume` lets it go on.' : running;
      ports.log.info(`Restored ${describe(index)}, taken at ${new Date(index.takenAt).toISOString()}. ${next}`);
      const conflicts = conflictsWith(pipeline, contents.manifest);
      if (conflicts.length > 0) ports.log.warn([`${file} will not run on it as it is:`, ...conflicts].join('\n- '));
    }),
  );
}
