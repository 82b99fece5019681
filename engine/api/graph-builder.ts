import { posix } from 'node:path';
import { usageError } from '../errors.ts';
import { INTERVAL_ID } from '../plan/compatibility.ts';
import { folderOf, type OutputNode, type Pipeline, type Settings } from '../plan/graph.ts';
import type { StreamingListener } from '../plan/listener.ts';
import { currentScope, type Scope } from '../plan/scope.ts';
import { seal } from '../plan/seal.ts';
import type { StaticInput } from '../contract/source.ts';
import { checkName, checkPartitions } from '../contract/checks.ts';
import type { StreamNode } from '../plan/stream-node.ts';
import type { PartitionOptions } from './types.ts';

/** Collects one context's declarations until it starts. */
export class GraphBuilder {
  readonly settings: Settings;
  readonly listeners: StreamingListener[] = [];
  readonly staticInputs: StaticInput[] = [];
  remember = 0;
  dataDir: string | undefined;
  /** Set while the context runs in the user's own program, so that `slice` and actions work outside callbacks. */
  runningScope: (() => Scope) | undefined;
  readonly #streams: StreamNode[] = [];
  readonly #outputs: OutputNode[] = [];
  #sealed: Pipeline | undefined;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  get isSealed(): boolean {
    return this.#sealed !== undefined;
  }

  get scope(): Scope | undefined {
    return currentScope() ?? this.runningScope?.();
  }

  checkOpen(operator: string): void {
    if (!this.isSealed) return;
    throw usageError(
      `${operator} was called after the pipeline started. Declare every stream and output before the start.`,
    );
  }

  partitionsFor(operator: string, { numPartitions }: PartitionOptions): number {
    return checkPartitions(`numPartitions of ${operator}`, numPartitions ?? this.settings.partitions);
  }

  addStream(node: StreamNode): StreamNode {
    this.checkOpen(node.name);
    const id = node.requestedId;
    if (id !== undefined) {
      checkName(`The id of ${node.name}`, id);
      const holder =
        id === INTERVAL_ID ? 'the batch interval' : this.#streams.find((each) => each.requestedId === id)?.name;
      if (holder) throw usageError(`The id "${id}" of ${node.name} is already used by ${holder}. Choose another.`);
    }
    this.#streams.push(node);
    return node;
  }

  addOutput(output: OutputNode): void {
    this.checkOpen(output.name);
    const place = placeOf(output);
    if (place !== undefined && this.#outputs.some((other) => placeOf(other) === place)) {
      throw usageError(
        `${output.name} would overwrite the files of an earlier output. Give it another prefix or suffix.`,
      );
    }
    const id = sinkIdOf(output);
    if (id !== undefined && this.#outputs.some((other) => sinkIdOf(other) === id)) {
      throw usageError(`The id "${id}" of ${output.name} is already used by another writeTo. Choose another.`);
    }
    this.#outputs.push(output);
  }

  /** Ends the declarations. */
  seal(build = ''): Pipeline {
    const { settings, listeners, staticInputs, remember, dataDir } = this;
    const declared = {
      ...settings,
      streams: this.#streams,
      outputs: this.#outputs,
      listeners,
      staticInputs,
      remember,
      dataDir,
    };
    return (this.#sealed ??= seal(declared, build));
  }
}

const sinkIdOf = ({ spec }: OutputNode) => (spec.kind === 'sink' ? spec.requestedId : undefined);

/** Where an output's files go, spelt so that `out/a` and its absolute path are one place. The scheduler sees links too. */
function placeOf(output: OutputNode): string | undefined {
  const folder = folderOf(output, 0);
  return folder && posix.resolve(folder);
}
