/** Each stream's data set at one batch time, and at the earlier times that `remember` has kept. */
import { MillraceError, messageOf, usageError } from '../errors.ts';
import type { PaneStore } from '../storage/records.ts';
import { type Dataset, stored } from './dataset.ts';
import type { BatchFacts, SourceFacts } from './facts.ts';
import type { Pipeline } from './graph.ts';
import { partsByPartition } from './panes.ts';
import { type Scope, whileDescribing } from './scope.ts';
import { type StatefulPlan, type StatefulSpec, type StreamNode, withUpstream } from './stream-node.ts';

const REMEMBERED = '\0remembered ';

/** The id of the store that keeps a stream's past batches. Users' ids have no control characters. */
export const rememberedId = (id: string) => REMEMBERED + id;
export const isRememberedId = (id: string) => id.startsWith(REMEMBERED);

export class Timeline implements Scope {
  readonly #pipeline: Pipeline;
  readonly #facts: BatchFacts;
  readonly #isPast: boolean;
  readonly #datasets = new Map<StreamNode, Map<number, Dataset>>();
  readonly #plans = new Map<StreamNode, StatefulPlan>();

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

  /** What a stateful operator does in this batch. */
  planOf(stream: StreamNode): StatefulPlan {
    if (!this.#plans.has(stream)) {
      const { name: label, slide, spec } = stream;
      const [id, parents] = [this.#id(stream), stream.parents.map((parent) => this.at(parent))];
      const { time, stores, clock = { cutAt: time, isReal: false, flushes: false } } = this.#facts;
      const around = { sources: () => this.#sourcesOf(stream), planOf: (other: StreamNode) => this.planOf(other) };
      this.#plans.set(
        stream,
        (spec as StatefulSpec).plan({ id, label, time, slide, parents, store: stores.get(id), clock, ...around }),
      );
    }
    return this.#plans.get(stream)!;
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
    const { spec, name: label } = stream;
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
    if (spec.kind === 'stateful') return this.planOf(stream).output;
    const parent = this.at(stream.parents[0]!);
    return { kind: 'side', partitions: parent.partitions, parent };
  }

  #sourcesOf(stream: StreamNode): Map<string, SourceFacts | undefined> {
    const ids = [...withUpstream([stream])]
      .filter(({ spec }) => spec.kind === 'source')
      .map((source) => this.#id(source));
    return new Map(ids.map((id) => [id, this.#facts.inputs.get(id)]));
  }

  #describe(label: string, time: number, derive: () => Dataset): Dataset {
    try {
      return whileDescribing(this, derive);
    } catch (error) {
      if (error instanceof MillraceError) throw error;
      throw new MillraceError('callback', `${label} failed for batch ${time}: ${messageOf(error)}`, { cause: error });
    }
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
