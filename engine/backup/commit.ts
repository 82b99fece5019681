/** What a backup holds of a pipeline, and where each part lies in a running one. */
import { isQueueFed } from '../inspect/status.ts';
import type { Pipeline } from '../plan/graph.ts';
import type { Contents } from '../scheduler/ledger.ts';
import type { Storage } from '../storage/blobs.ts';
import { manifestBlobs, stagedBlobs } from '../storage/manifest-blobs.ts';
import { blobFolder, blockFolder, spoolFolder } from '../storage/names.ts';
import type { Head } from '../storage/records.ts';

export const COMMIT_NAME = 'commit';
/** Names in a backup are paths under a storage root that is empty. */
const IN_BACKUP = { storageRoot: '' };

/** The head with its boxes and pages opened, less what is only true of one place: its lease, pace and failure. */
export interface Commit extends Contents, Pick<Head, 'batch' | 'time' | 'inputTime' | 'tick' | 'rates'> {
  /** Where it was taken. The folders of waiting dead letters begin with it. */
  storageRoot: string;
}

export function blobsOf({ manifest, plan, unpublished = [] }: Contents): string[] {
  const inputs = [...(plan?.inputs ?? [])];
  const sources = new Map(inputs.map(([id, { next }]) => [id, next]));
  return [
    ...manifestBlobs(manifest),
    ...manifestBlobs({ ...manifest, sources, stores: new Map() }),
    ...inputs.flatMap(([, { splits }]) => splits.flatMap(({ blobs = [] }) => blobs)),
    ...(plan?.blobs ?? []),
    ...stagedBlobs(unpublished),
  ];
}

/** The sources whose input can be read only once. */
export function queueFedIds({ sources }: Pipeline): string[] {
  return [...sources].flatMap(([id, source]) => (isQueueFed(source) ? id : []));
}

type Folder = [inBackup: string, inPipeline: string];

/** Besides blobs, a queue's position leans on messages that have been spooled, and on the large blocks of those held. */
export function queueFolders(pipeline: Pipeline, storage: Storage): Folder[] {
  return queueFedIds(pipeline).flatMap((id): Folder[] => [
    [spoolFolder(IN_BACKUP, id), spoolFolder(storage, id)],
    [blockFolder(IN_BACKUP, id), pipeline.sources.get(id)!.needs!.blockFolder ?? blockFolder(storage, id)],
  ]);
}

export const blobInBackup = (blob: string) => blobFolder(IN_BACKUP) + blob;
