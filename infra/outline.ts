/** What the construct needs to know of a pipeline file. */
import { fromReport } from '../engine/errors.ts';
import { nativeCodeAdvice, packageOf } from '../engine/loader/packages.ts';
import type { Settings } from '../engine/plan/graph.ts';
import type { SinkNeeds } from '../engine/contract/sink.ts';
import type { SourceNeeds } from '../engine/contract/source.ts';
import { variablesAdvice } from './load-advice.ts';
import { loadInChild } from './load-process.ts';
import type { LoadReply } from './loading/reply.ts';

export interface Outline extends Pick<Settings, 'name' | 'batchInterval'> {
  mayHaveDeadLetters: boolean;
  hasWatermarks: boolean;
  sources: SourceOutline[];
  staticInputs: SourceNeeds[];
  sinks: SinkOutline[];
  /** Of the outputs that write files. */
  outputPrefixes: string[];
  tableFolders: string[];
}

export interface SourceOutline extends Omit<SourceNeeds, 'existingQueue'> {
  id: string;
  hasReceiver: boolean;
  existingQueue?: QueueOutline;
}

export interface SinkOutline extends Omit<SinkNeeds, 'sendsToQueue'> {
  sendsToQueue?: QueueOutline;
}

/** The parts of its URL. */
export interface QueueOutline {
  region: string | undefined;
  account: string;
  name: string;
}

/** What the file declared when it was loaded in its project. */
export interface Declaration {
  outline: Outline;
  /** To ship. */
  files: string[];
  /** The variables that its code uses. */
  variables: string[];
  /** Those of them that have a value on this machine, from the shell or from a file that the code loads. */
  setHere: string[];
}

type Reply = LoadReply<Pick<Declaration, 'outline' | 'files'>, Pick<Declaration, 'variables'>>;

export function readDeclaration(entry: string, environment: Record<string, string>): Declaration {
  const { found, error, variables = [], defined = [] } = loadInChild<Reply>('load-source', { entry }, { environment });
  const setHere = variables.filter((name) => defined.includes(name) || name in process.env);
  if (found) return { ...found, variables, setHere };
  const advice = variablesAdvice(variables.filter((name) => !defined.includes(name)));
  if (/\.node\b/.test(error!.message)) {
    advice.unshift(`${nativeCodeAdvice(packageOf(error!.message))} It must also load on this machine.`);
  }
  throw fromReport({ ...error, message: [error!.message, ...advice].join('\n') });
}
