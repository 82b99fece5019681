/** A function's cold start. If the pipeline's code does not load, the reason is left in the table for `millrace status`. */
import { awsClients } from '../engine/aws/clients.ts';
import { DynamoTable } from '../engine/aws/table.ts';
import type { StreamingContext } from '../engine/context.ts';
import { messageOf, toReport, usageError } from '../engine/errors.ts';
import { markHosted } from '../engine/lifecycle.ts';
import { encodeValue } from '../engine/storage/frames.ts';
import { decodeName, startFailureKey } from '../engine/storage/names.ts';
import type { HostKind, StartRecord } from '../engine/storage/records.ts';
import type { Handler } from './lambda.ts';
import { settingsFromEnvironment, type StorageSettings } from './settings.ts';

/** A load that hangs is ended by Lambda's timeout, which leaves no time to say why. */
const SLOW_LOAD_MS = 8000;
const SLOW_LOAD =
  'The pipeline file was still loading after 8 seconds. Check what its top level awaits, and that the function can reach it.';

/** A file compiled to CommonJS keeps its default export one level down. */
type PipelineModule = { default: StreamingContext & { default?: StreamingContext } };

export interface Started {
  context: StreamingContext;
  handler: Handler<object, object>;
}

/** Begins to load the pipeline. The handler does the waiting, since MiniStack cannot load a module that awaits. */
export function start(...steps: Parameters<typeof loadAndRecord>) {
  const started = loadAndRecord(...steps);
  started.catch(() => {});
  const handler: Started['handler'] = async (event, context) => (await started.catch(crash)).handler(event, context);
  return { started, handler };
}

/** Node never loads a module twice. Lambda answers with an uncaught error, and then starts a process that tries afresh. */
function crash(error: unknown): Promise<never> {
  return new Promise(() =>
    setImmediate(() => {
      throw error;
    }),
  );
}

async function loadAndRecord(
  kind: HostKind,
  load: () => Promise<PipelineModule>,
  createHandler: (ssc: StreamingContext) => Started['handler'],
): Promise<Started> {
  markHosted();
  let slowness: Promise<void> | undefined;
  const timer = setTimeout(() => void (slowness = record(kind, usageError(SLOW_LOAD))), SLOW_LOAD_MS).unref();
  try {
    const { default: exported } = await withoutExit(load).finally(() => clearTimeout(timer));
    const context = exported.default ?? exported;
    const handler = createHandler(context);
    await slowness?.then(() => record(kind));
    return { context, handler };
  } catch (error) {
    await slowness;
    await record(kind, error ?? new Error('The pipeline file threw no reason.'));
    throw error;
  }
}

/** Libraries that check variables tend to exit, which would leave no reason. */
async function withoutExit<T>(load: () => Promise<T>): Promise<T> {
  const exit = process.exit.bind(process);
  process.exit = (code) => {
    throw new Error(`The pipeline file called process.exit(${code ?? ''}) as it loaded.`);
  };
  try {
    return await load();
  } finally {
    process.exit = exit;
  }
}

async function record(kind: HostKind, error?: unknown): Promise<void> {
  try {
    const { service, tableName } = settingsFromEnvironment<StorageSettings>();
    // The check at synth time has no table.
    if (!tableName) return;
    const table = new DynamoTable(awsClients().dynamodb, tableName, decodeName(service.split('/').at(-1)!));
    const started: StartRecord = { at: Date.now(), ...(error !== undefined && { error: toReport(error) }) };
    await table.put(startFailureKey(kind), encodeValue(started));
  } catch (refusal) {
    console.warn(`Could not record how the start went: ${messageOf(refusal)}`);
  }
}
