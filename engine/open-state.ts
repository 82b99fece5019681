/** `millrace/state`: reads a pipeline's committed state from any program. */
import { checkOptions, checkText, refuse } from './contract/checks.ts';
import { checkClasses, type ClassesOption } from './contract/classes.ts';
import { MillraceError, usageError } from './errors.ts';
import { dumpState, StateLookup } from './inspect/state.ts';
import type { Storage } from './storage/blobs.ts';
import { withClasses } from './storage/classes.ts';
import { keyId } from './storage/keys.ts';
import { UnstorableError } from './storage/values.ts';

export { MillraceError };

/** The `name` and the `classes` of the pipeline's context, and where it keeps its data. */
export type OpenStateOptions = { name: string; classes?: ClassesOption } & (
  | { dataDir: string }
  | { stack: string }
  | { tableName: string; bucket: string }
);

/** Each call reads the latest commit. `id` is that of an `updateStateByKey` or a `mapWithState`. */
export interface StateReader {
  /**
   * `undefined` if the key has no state. It reads the head, and an index and a block of each run. Up to 32 MB of those
   * are cached.
   */
  get<V = unknown>(id: string, key: unknown): Promise<V | undefined>;
  /** From one commit, in the keys' order. */
  getMany<V = unknown>(id: string, keys: Iterable<unknown>): Promise<(V | undefined)[]>;
  /** Every key of one commit, in no set order, however slowly they are taken. */
  entries<K = unknown, V = unknown>(id: string): AsyncIterableIterator<[key: K, value: V]>;
  /** Lets go of files and connections. Any `entries` that is unfinished fails at its next step. */
  close(): Promise<void>;
}

type Given = Partial<Record<'name' | 'dataDir' | 'stack' | 'tableName' | 'bucket', string>>;
type Connection = Storage & { close(): Promise<void> };

/** A name that no bundler follows, so that a function which reads a stack is built without LMDB's native code. */
const LOCAL_PORTS = ['.', 'local', 'ports.ts'].join('/');

/**
 * It writes nothing. On AWS, credentials and the region come from the environment, as for any SDK client. `tableName`
 * and `bucket` need no call to CloudFormation, and also read what a deleted stack has left. A bundle takes in neither
 * LMDB nor esbuild, so a bundled program that reads a `dataDir` must leave `millrace` external.
 */
export async function openState(options: OpenStateOptions): Promise<StateReader> {
  const { classes: named, ...place } = checkOptions<Given & Pick<OpenStateOptions, 'classes'>>('openState', options, [
    'name',
    'dataDir',
    'stack',
    'tableName',
    'bucket',
    'classes',
  ]);
  const classes = checkClasses(named);
  const storage = await connect(place);
  const lookup = new StateLookup(storage);
  const scans = new Set<AsyncGenerator>();
  let isClosed = false;
  const checkOpen = () => {
    if (isClosed) throw usageError('This state reader has been closed. Call openState again.');
  };

  async function getMany<V>(id: string, keys: Iterable<unknown>) {
    checkOpen();
    const found = await withClasses(classes, () => lookup.find(checkText('The id of state', id), checkKeys(keys)));
    return found.map((entry) => entry?.[1] as V | undefined);
  }

  return {
    getMany,
    get: async <V>(id: string, key: unknown) => (await getMany<V>(id, [key]))[0],
    async *entries<K, V>(id: string) {
      checkOpen();
      const scan = dumpState(storage, checkText('The id of state', id));
      scans.add(scan);
      try {
        for (let step; !(step = await withClasses(classes, () => scan.next())).done;) yield step.value as [K, V];
        // A scan that was cut off must not pass for the whole.
        checkOpen();
      } finally {
        scans.delete(scan);
        await scan.return(undefined);
      }
    },
    async close() {
      if (isClosed) return;
      isClosed = true;
      await Promise.all([...scans].map((scan) => scan.return(undefined)));
      await storage.close();
    },
  };
}

function checkKeys(keys: Iterable<unknown>): unknown[] {
  if (typeof keys !== 'object' || !keys?.[Symbol.iterator]) refuse('The keys of getMany', 'an array', keys);
  const all = [...keys];
  try {
    for (const key of all) keyId(key);
  } catch (error) {
    throw error instanceof UnstorableError ? usageError(`Cannot look that key up: ${error.message}.`) : error;
  }
  return all;
}

async function connect(given: Given): Promise<Connection> {
  const text = (option: keyof Given) =>
    checkText(`The ${option} of openState`, given[option]!) || refuse(`The ${option} of openState`, 'some text', '');
  const name = text('name');
  const places = [given.dataDir, given.stack, given.tableName ?? given.bucket];
  if (places.filter((place) => place !== undefined).length !== 1) {
    throw usageError("openState needs one place for the pipeline's data: dataDir, or stack, or tableName with bucket.");
  }
  if (given.dataDir !== undefined) return connectLocally(name, text('dataDir'));
  if (given.stack === undefined) return connectToAws(name, { tableName: text('tableName'), bucket: text('bucket') });
  const { findDeployment } = await import('./aws/deployment.ts');
  return connectToAws(name, await findDeployment(text('stack'), name));
}

async function connectLocally(pipeline: string, dataDir: string): Promise<Connection> {
  const { openLocalPorts } = (await import(LOCAL_PORTS).catch((cause: unknown) => {
    const remedy = 'If this program is bundled, leave millrace out of the bundle, as an external package.';
    throw new MillraceError('usage', `openState cannot load what reads a data directory. ${remedy}`, { cause });
  })) as typeof import('./local/ports.ts');
  return openLocalPorts({ dataDir, pipeline, readOnly: true, log: SILENT });
}

async function connectToAws(pipeline: string, where: { tableName: string; bucket: string }): Promise<Connection> {
  const [{ awsPorts }, { awsClients }] = await Promise.all([import('./aws/ports.ts'), import('./aws/clients.ts')]);
  const clients = awsClients();
  return {
    ...awsPorts({ ...where, pipeline, clients, queueUrls: new Map(), log: SILENT }),
    async close() {
      clients.dynamodb().destroy();
      clients.s3().destroy();
    },
  };
}

const SILENT = { info() {}, warn() {}, error() {} };
