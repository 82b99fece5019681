// A graph under construction, with what may be relied on about each of its nodes.
import type { Step } from './pipeline.ts';
import type { Random } from './random.ts';
import type { Value } from './values.ts';

/**
 * How much of the order of records is defined; each level includes those below. The hash decides where a shuffle puts
 * a key, and Millrace's is not Spark's, so a callback that would see more than is defined is never generated.
 */
export const Order = { none: 0, withinKey: 1, total: 2, partitions: 3 };

export interface Traits {
  isPair: boolean;
  order: number;
  /** Whether the number of partitions is defined. Spark's is not after a union or window of shuffled data. */
  isCounted: boolean;
  slide: number;
}

export interface Node extends Traits {
  index: number;
}

export interface Setting {
  random: Random;
  /** Shared by all of a pipeline's data, so that joins find matches. */
  keys: Value[];
  anyPartitioning: boolean;
}

export class Draft {
  readonly steps: Step[] = [];
  readonly nodes: Node[];
  readonly setting: Setting;
  readonly random: Random;
  /** Whether the nodes are the RDDs inside a transform, or else streams. */
  readonly isRdd: boolean;

  constructor(setting: Setting, inputs: Traits[], isRdd: boolean) {
    this.nodes = inputs.map((traits, index) => ({ ...traits, index }));
    this.setting = setting;
    this.random = setting.random;
    this.isRdd = isRdd;
  }

  /** Adds a step. Its node has the traits that its parents share, but for the `changes`. */
  add(parents: Node[], step: Omit<Step, 'from'>, changes: Partial<Traits> = {}): Node {
    this.steps.push({ ...step, from: parents.map(({ index }) => index) });
    const node = { ...shared(parents), ...changes, index: this.nodes.length };
    this.nodes.push(node);
    return node;
  }

  /** Adds a step that shuffles by key, sometimes to a number of partitions of its own. */
  shuffle(parents: Node[], step: Omit<Step, 'from'>, changes: Partial<Traits> = {}): Node {
    const numPartitions = this.random.oneIn(3) ? this.random.int(1, 4) : undefined;
    const traits = { isPair: true, order: Order.withinKey, isCounted: numPartitions !== undefined, ...changes };
    return this.add(parents, { ...step, numPartitions }, traits);
  }

  /** Adds a step that makes new records, whose keys have nothing to do with the old ones. */
  remake(node: Node, step: Omit<Step, 'from'>, isPair = false): Node {
    return this.add([node], step, { isPair, order: node.order >= Order.total ? node.order : Order.none });
  }

  /** The node, or a keyed form of it if it holds no pairs. */
  pairs(node: Node): Node {
    return node.isPair ? node : this.remake(node, { op: 'map', fn: 'rekey', records: this.setting.keys }, true);
  }

  /** Sorts the lists that a grouping made, unless their order is defined. */
  settle(grouped: Node, parents: Node[], fn = 'sort'): Node {
    return shared(parents).order >= Order.withinKey ? grouped : this.add([grouped], { op: 'mapValues', fn });
  }

  /** A reducer; one that is not commutative only if the node's order is at least `needed`. */
  reducer(node: Node, needed: number): string {
    return this.random.pick(node.order >= needed ? ['sum', 'max', 'concat', 'concat'] : ['sum', 'max']);
  }

  /** A pair for some of the keys, each key once. */
  table(): Value[] {
    return this.setting.keys.filter(() => !this.random.oneIn(3)).map((key) => [key, this.random.int(0, 9)]);
  }
}

export function shared(nodes: Traits[]): Traits {
  return {
    isPair: nodes.every(({ isPair }) => isPair),
    order: Math.min(...nodes.map(({ order }) => order)),
    isCounted: nodes.every(({ isCounted }) => isCounted),
    slide: nodes[0]?.slide ?? 0,
  };
}
