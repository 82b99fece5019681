/** Each stream's data set at one batch time, and at the earlier times that `remember` has kept. */
import { MillraceError, messageOf, usageError } from '../errors.ts';
import type { PaneStore, PlannedInput, StateStore, Store } from '../storage/records.ts';
import type { Dataset, Exchange, KeyedWindowSpec, MapStateSpec, UpdateStateSpec } from './dataset.ts';
import { stored, union } from './dataset.ts';
import type { Pipeline, StreamNode } from './graph.ts';
import { inverseStep, partsByPartition, rawStep, reducedStep } from './panes.ts';
import { type Scope, whileDescribing } from './scope.ts';

/** All that a batch's work depends on, besides the code. */
export interface BatchFacts {
  time: number;
  /** The time of the pipeline's first batch. */
  firstTime: number;
  inputs: Map<string, Pick<PlannedInput, 'splits' | 'details'>>;
  stores: Map<string, Store>;
}

const REMEMBERED = '\0remembered ';

/** The id of the store that keeps a stream's past batches. Users' ids have no control characters. */
export const rememberedId = (id: string) => REMEMBERED + id;
export const isRememberedId = (id: string) => id.startsWith(REMEMBERED);

export class Timeline implements Scope {
  readonly #pipeline: Pipeline;
  readonly #facts: BatchFacts;
  readonly #isPast: boolean;
  readonly #datasets = new Map<StreamNode, Map<number, Dataset>>();

  /** `isPast`: the batch at `facts.time` has been computed too, and is to be found among the remembered ones. */
  constructor(pipeline: Pipeline, facts: BatchFacts, { isPast = false } = {}) {
    this.#pipeline = pipeline;
    this.#facts = facts;
    this.#isPast = isPast;
  }

  /** The same object each time, which is how a stream with several consumers comes to be computed once. */
  at(stream: StreamNode, time = this.#facts.time): Dataset {
    if (!this.#datasets.has(stream)) this.#datasets.set(stream, new Map());
    const byTime = this.#datasets.get(stream)!;
    if (!byTime.has(time)) byTime.set(time, this.#build(stream, time));
    return byTime.get(time)!;
  }

  /** Makes `at` answer with a batch that is already computed. */
  know(stream: StreamNode, dataset: Dataset): void {
    this.#datasets.set(stream, new Map([[this.#facts.time, dataset]]));
  }

  slice(stream: StreamNode, from: number, to: number): Dataset[] {
    const { slide } = stream;
    const first = Math.max(Math.floor(from / slide), Math.ceil(this.#facts.firstTime / slide)) * slide;
    const last = Math.min(to, this.#facts.time);
    const datasets: Dataset[] = [];
    for (let time = first; time <= last; time += slide) datasets.push(this.at(stream, time));
    return datasets;
  }

  panes(id: string): PaneStore | undefined {
    return this.#facts.stores.get(id) as PaneStore | undefined;
  }

  #build(stream: StreamNode, time: number): Dataset {
    const { spec, name: label, slide } = stream;
    if (spec.kind === 'derived') {
      const parents = stream.parents.map((parent) => this.at(parent, time));
      return this.#describe(label, time, () => spec.derive(parents, time));
    }
    if (this.#isPast || time < this.#facts.time) return this.#remembered(stream, time);

    const id = this.#id(stream);
    if (spec.kind === 'source') {
      const { splits = [], details } = this.#facts.inputs.get(id) ?? {};
      return { kind: 'source', label, partitions: splits.length, inputs: [], id, source: spec.source, splits, details };
    }
    const parent = this.at(stream.parents[0]!);
    switch (spec.kind) {
      case 'window': {
        const { earlier } = rawStep(this.panes(id), { length: spec.length, slide }, time);
        return union([stored(label, earlier.flatMap(partsByPartition)), parent]);
      }
      case 'snapshots':
        return { kind: 'snapshots', partitions: parent.partitions, parent };
      case 'keyedWindow':
        return this.#keyedWindow(stream, spec, parent);
      default:
        return this.#state(stream, spec, parent);
    }
  }

  #describe(label: string, time: number, derive: () => Dataset): Dataset {
    try {
      return whileDescribing(this, derive);
    } catch (error) {
      if (error instanceof MillraceError) throw error;
      throw new MillraceError('callback', `${label} failed for batch ${time}: ${messageOf(error)}`, { cause: error });
    }
  }

  #keyedWindow(stream: StreamNode, spec: KeyedWindowSpec, parent: Dataset): Dataset {
    const { length, combiner, partitions } = spec;
    const [id, label] = [this.#id(stream), stream.name];
    const planStep = spec.inverse ? inverseStep : reducedStep;
    const step = planStep(this.panes(id), { length, slide: stream.slide }, this.#facts.time);
    const inputs: Exchange[] = step.takesBatch ? [{ by: 'combine', combiner, label, parent, partitions }] : [];
    return { kind: 'keyedWindow', label, partitions, inputs, id, spec, step };
  }

  #state(stream: StreamNode, spec: UpdateStateSpec | MapStateSpec, parent: Dataset): Dataset {
    const [id, label, partitions] = [this.#id(stream), stream.name, spec.partitions];
    const store = this.#facts.stores.get(id) as StateStore | undefined;
    const inputs: Exchange[] = [{ by: spec.kind === 'updateState' ? 'group' : 'key', label, parent, partitions }];
    if (!store && spec.initial) inputs.push({ by: 'key', label, parent: spec.initial, partitions });
    return { kind: spec.kind, label, partitions, inputs, id, spec, store } as Dataset;
  }

  #remembered(stream: StreamNode, time: number): Dataset {
    const { remember } = this.#pipeline;
    const age = this.#facts.time - time;
    if (remember === 0 || age > remember) {
      throw usageError(
        `slice asked for the batch at ${time}, and ${remember ? `only ${remember} ms of batches are` : 'none are'} kept. ` +
          `Call ssc.remember(${Math.max(age, stream.slide)}), or longer, before the start.`,
      );
    }
    const pane = this.panes(rememberedId(this.#id(stream)))?.panes.find(({ first }) => first === time);
    return stored(stream.name, pane ? partsByPartition(pane) : []);
  }

  #id(stream: StreamNode): string {
    const id = this.#pipeline.ids.get(stream);
    if (id !== undefined) return id;
    throw usageError(`slice needs a ${stream.name} that leads to no output. Call ssc.remember(…) before the start.`);
  }
}
