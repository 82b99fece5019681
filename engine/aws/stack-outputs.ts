/** The stack outputs through which the command line finds a pipeline. Each value is one of these, as JSON. */
import { usageError } from '../errors.ts';

export const OUTPUT_VERSION = 1;

/** One for the pipeline's storage, and one for each queue, so that no value grows with the pipeline. */
export type StackOutput = { millrace: number; pipeline: string } & (
  | { table: string; bucket: string; variablesOf?: string }
  | { source: string; queueUrl: string }
);

/** Where a deployed pipeline keeps things. With a `log`, these are the options of `awsPorts`. */
export interface Deployment {
  pipeline: string;
  tableName: string;
  bucket: string;
  /** By source id. */
  queueUrls: Map<string, string>;
  /** The function whose environment has the pipeline's variables, if it was given any. */
  variablesOf?: string;
}

/** In ASCII, because DescribeStacks gives a `?` for any other character. CDK's tokens pass through as they are. */
export function encodeOutput(output: StackOutput): string {
  return JSON.stringify(output).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Whether `shown` may be what DescribeStacks makes of a name that the first release did not encode. */
function isGarbled(shown: string, name: string): boolean {
  // A character past U+FFFF may come back as one mark or as two.
  return [/[^\0-~]/gu, /[^\0-~]/g].some((others) => name.replace(others, '?') === shown);
}

/** Puts right the names that are garbled, where only one of `names` can be meant and only one output can mean it. */
function ungarble(shown: string[], names: readonly string[]): (text: string) => string {
  const missing = names.filter((name) => !shown.includes(name));
  return (text) => {
    const meant = missing.filter((name) => isGarbled(text, name));
    return meant.length === 1 && shown.filter((other) => other === text).length === 1 ? meant[0]! : text;
  };
}

/** The names that the pipeline's file gives. */
export interface Expected {
  pipeline?: string;
  sourceIds?: readonly string[];
}

/** The pipelines that a stack's output values describe. Outputs of other constructs are passed over. */
export function deploymentsIn(stackName: string, values: readonly string[], expected: Expected = {}): Deployment[] {
  const outputs = values.flatMap((value) => parseOutput(value) ?? []);
  if (outputs.some(({ millrace }) => millrace > OUTPUT_VERSION)) {
    throw usageError(`Stack ${stackName} was deployed by a newer version of Millrace. Upgrade this one.`);
  }
  const queues = outputs.filter((output) => 'queueUrl' in output);
  const stores = outputs.filter((output) => 'table' in output);
  const nameOf = ungarble(
    stores.map(({ pipeline }) => pipeline),
    expected.pipeline === undefined ? [] : [expected.pipeline],
  );
  return stores.map(({ pipeline, table, bucket, variablesOf }) => {
    const own = queues.filter((queue) => queue.pipeline === pipeline);
    const idOf = ungarble(
      own.map(({ source }) => source),
      expected.sourceIds ?? [],
    );
    const queueUrls = new Map(own.map(({ source, queueUrl }) => [idOf(source), queueUrl]));
    return { pipeline: nameOf(pipeline), tableName: table, bucket, queueUrls, ...(variablesOf && { variablesOf }) };
  });
}

function parseOutput(value: string): StackOutput | undefined {
  try {
    const output = JSON.parse(value) as StackOutput;
    return typeof output.millrace === 'number' ? output : undefined;
  } catch {
    return undefined;
  }
}
