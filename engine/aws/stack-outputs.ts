/** The stack outputs through which the command line finds a pipeline. Each value is one of these, as JSON. */
import { usageError } from '../errors.ts';

export const OUTPUT_VERSION = 1;

/** One for the pipeline's storage, and one for each queue, so that no value grows with the pipeline. */
export type StackOutput = { millrace: number; pipeline: string } & (
  | { table: string; bucket: string }
  | { source: string; queueUrl: string }
);

/** Where a deployed pipeline keeps things. With a `log`, these are the options of `awsPorts`. */
export interface Deployment {
  pipeline: string;
  tableName: string;
  bucket: string;
  /** By source id. */
  queueUrls: Map<string, string>;
}

/** The pipelines that a stack's output values describe. Outputs of other constructs are passed over. */
export function deploymentsIn(stackName: string, values: readonly string[]): Deployment[] {
  const outputs = values.flatMap((value) => parseOutput(value) ?? []);
  if (outputs.some(({ millrace }) => millrace > OUTPUT_VERSION)) {
    throw usageError(`Stack ${stackName} was deployed by a newer version of Millrace. Upgrade this one.`);
  }
  const queues = outputs.filter((output) => 'queueUrl' in output);
  return outputs
    .filter((output) => 'table' in output)
    .map(({ pipeline, table, bucket }) => ({
      pipeline,
      tableName: table,
      bucket,
      queueUrls: new Map(queues.filter((q) => q.pipeline === pipeline).map((q) => [q.source, q.queueUrl])),
    }));
}

function parseOutput(value: string): StackOutput | undefined {
  try {
    const output = JSON.parse(value) as StackOutput;
    return typeof output.millrace === 'number' ? output : undefined;
  } catch {
    return undefined;
  }
}
