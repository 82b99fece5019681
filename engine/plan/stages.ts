/**
 * Cuts data sets into stages that end at shuffles. A stage is a root and everything that its records can be pushed
 * through. A union only renumbers partitions, so what follows it is part of each of its parents' stages.
 */
import { type Dataset, type Exchange, labelOf, type Root, type Terminal } from './dataset.ts';

/** Something to bring about: a data set's records reaching a terminal, or a stateful root running. */
export interface Goal {
  dataset: Dataset;
  terminal?: Terminal;
}

/** `offset` is added to the partition's number. */
export type Edge = { child: Exclude<Dataset, Root>; offset: number } | { terminal: Terminal };

export interface Stages {
  /** Each comes after those that it reads from. */
  roots: Root[];
  edges: Map<Dataset, Edge[]>;
  /** Numbered the same way wherever the plan is made. */
  exchanges: Map<Exchange, number>;
}

export function planStages(goals: readonly Goal[]): Stages {
  const stages: Stages = { roots: [], edges: new Map(), exchanges: new Map() };

  const connect = (parent: Dataset, edge: Edge) => visit(parent).push(edge);

  const visit = (dataset: Dataset): Edge[] => {
    const known = stages.edges.get(dataset);
    if (known) return known;
    if ('parent' in dataset) {
      connect(dataset.parent, { child: dataset, offset: 0 });
    } else if (dataset.kind === 'union') {
      let offset = 0;
      for (const parent of dataset.parents) {
        connect(parent, { child: dataset, offset });
        offset += parent.partitions;
      }
    } else {
      for (const exchange of dataset.inputs) {
        connect(exchange.parent, { terminal: { kind: 'exchange', label: exchange.label, exchange } });
        stages.exchanges.set(exchange, stages.exchanges.size);
      }
      if (dataset.partitions > 0) stages.roots.push(dataset);
    }
    const edges: Edge[] = [];
    stages.edges.set(dataset, edges);
    return edges;
  };

  for (const { dataset, terminal } of goals) {
    if (terminal) connect(dataset, { terminal });
    else visit(dataset);
  }
  return stages;
}

/** All that a root's records are pushed through, each once. */
export function edgesFrom({ edges }: Stages, root: Root): Edge[] {
  const reached = new Set(edges.get(root));
  for (const edge of reached) if ('child' in edge) for (const next of edges.get(edge.child)!) reached.add(next);
  return [...reached];
}

/** A stage's operators by name. */
export function describeStage(stages: Stages, root: Root): string[] {
  const labels = edgesFrom(stages, root).map((edge) => ('child' in edge ? labelOf(edge.child) : edge.terminal.label));
  return [root.label, ...labels];
}

/** What a stage goes by in the history and on the dashboard. */
export function stageName(root: Root): string {
  return 'id' in root ? root.id : root.label;
}
