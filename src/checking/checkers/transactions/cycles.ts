import type { Anomaly } from './anomalies.js';
import { componentsOf } from './components.js';
import {
  DEPENDENCY,
  EVERY_KIND,
  LINK,
  REAL_TIME,
  RW,
  RW_LINK,
  splitTransactions,
  subgraph,
  WR,
  WW,
} from './dependencies.js';
import { at, type Graph } from './graph.js';
import { PathFinder } from './paths.js';

/** An edge of a cycle. It leads to the transaction of the next. */
export interface Dependency {
  transaction: number;
  kind: number;
  version: number;
}

/** One way to look for cycles: from each edge of the kind `seed` that is `wanted`, find a way back. */
interface Sweep {
  anomaly: Anomaly;
  view: View;
  seed: number;
  wanted: (edge: number) => boolean;
}

/** Some kinds of a graph's edges, with their strongly connected components. */
interface View {
  graph: Graph;
  mask: number;
  component: Int32Array;
}

/** How many edges a sweep may look at in search of a shorter cycle, besides twice the graph's. */
const SPARE_WORK = 200_000;

/**
 * A short cycle for each anomaly that is found, in linear time. If the graph has a cycle that a
 * level forbids, so has the result: a sweep always follows its first seed to the end.
 */
export function findCycles(whole: Graph, transactions: number): Map<Anomaly, Dependency[]> {
  const cycles = new Map<Anomaly, Dependency[]>();
  const everything = viewOf(whole, EVERY_KIND);
  const graph = subgraph(whole, (edge) => isOnCycle(everything, edge));
  if (graph.edges === 0) return cycles;
  const split = splitTransactions(graph, transactions);
  const plain = viewsOf(graph, split, 0);
  const timed = viewsOf(graph, split, REAL_TIME);

  for (const views of [plain, timed]) {
    const suffix = views === timed ? '-realtime' : '';
    // An edge that is on such a cycle without real time is left to the sweep that ignores it.
    const on = (name: keyof typeof views, edge: number): boolean =>
      isOnCycle(views[name], edge) && (views === plain || !isOnCycle(plain[name], edge));
    const sweeps: Sweep[] = [
      { anomaly: `G0${suffix}`, view: views.writes, seed: WW, wanted: (e) => on('writes', e) },
      { anomaly: `G1c${suffix}`, view: views.flow, seed: WR, wanted: (e) => on('flow', e) },
      { anomaly: `G-single${suffix}`, view: views.flow, seed: RW, wanted: (e) => on('split', e) },
      {
        anomaly: `G-nonadjacent${suffix}`,
        view: views.split,
        seed: RW,
        wanted: (edge) => on('split', edge),
      },
      {
        anomaly: `G2-item${suffix}`,
        view: views.all,
        seed: RW,
        wanted: (edge) => on('all', edge) && !isOnCycle(views.split, edge),
      },
    ];
    for (const sweep of sweeps) runSweep(sweep, graph, cycles);
  }
  return cycles;
}

function viewsOf(
  graph: Graph,
  split: Graph,
  time: number,
): Record<'writes' | 'flow' | 'split' | 'all', View> {
  return {
    writes: viewOf(graph, time | WW),
    flow: viewOf(graph, time | WW | WR),
    split: viewOf(split, time | WW | WR | RW),
    all: viewOf(graph, time | WW | WR | RW),
  };
}

function viewOf(graph: Graph, kinds: number): View {
  const mask = kinds | LINK | RW_LINK;
  return { graph, mask, component: componentsOf(graph, mask) };
}

function isOnCycle({ graph, component }: View, edge: number): boolean {
  return at(component, at(graph.from, edge)) === at(component, at(graph.to, edge));
}

/** `graph` is the one that is not split, and so names each edge's transaction. */
function runSweep(sweep: Sweep, graph: Graph, cycles: Map<Anomaly, Dependency[]>): void {
  const { view, seed, wanted } = sweep;
  const finder = new PathFinder(view.graph);
  const shortestPossible = sweep.anomaly.startsWith('G-nonadjacent') ? 4 : 2;
  for (let edge = 0; edge < graph.edges && finder.work < SPARE_WORK + 2 * graph.edges; edge++) {
    if (at(graph.kind, edge) !== seed || !wanted(edge)) continue;
    const best = cycles.get(sweep.anomaly)?.length ?? Infinity;
    if (best <= shortestPossible) return;
    const source = at(view.graph.from, edge);
    const path = finder.find({
      from: at(view.graph.to, edge),
      to: source,
      mask: view.mask,
      counted: DEPENDENCY,
      maxLength: best - 2,
      rank: view.component,
      minRank: at(view.component, source),
      maxRank: Infinity,
    });
    if (!path) continue;
    const walk = [edge, ...path].filter((each) => at(view.graph.kind, each) & DEPENDENCY);
    const cycle = firstLoop(walk.map((each) => dependencyOf(graph, each)));
    const anomaly = classify(cycle);
    if (cycle.length < (cycles.get(anomaly)?.length ?? Infinity)) cycles.set(anomaly, cycle);
  }
}

function dependencyOf({ from, kind, label }: Graph, edge: number): Dependency {
  return { transaction: at(from, edge), kind: at(kind, edge), version: at(label, edge) };
}

/**
 * A walk of the split graph may pass a transaction's commit, and later its start. The part between
 * is a cycle of its own, and has no two rw edges in a row either.
 */
function firstLoop(walk: Dependency[]): Dependency[] {
  const seen = new Map<number, number>();
  for (const [index, { transaction }] of walk.entries()) {
    const start = seen.get(transaction);
    if (start !== undefined) return walk.slice(start, index);
    seen.set(transaction, index);
  }
  return walk;
}

function classify(cycle: Dependency[]): Anomaly {
  const count = (kind: number): number => cycle.filter((edge) => edge.kind === kind).length;
  const suffix = count(REAL_TIME) > 0 ? '-realtime' : '';
  if (count(RW) === 0) return count(WR) === 0 ? `G0${suffix}` : `G1c${suffix}`;
  if (count(RW) === 1) return `G-single${suffix}`;
  const adjacent = cycle.some(({ kind }, index) => kind === RW && cycle.at(index - 1)?.kind === RW);
  return adjacent ? `G2-item${suffix}` : `G-nonadjacent${suffix}`;
}
