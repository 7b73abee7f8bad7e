/*
 * Adya's dependency graph. Its first nodes are the transactions. The others are junctions, which let
 * m + n edges stand for m × n. An edge's label is the version that its source wrote or read.
 */
import { at, Graph } from './graph.js';
import type { Accesses, Transaction, Version } from './types.js';

/** The target overwrote the source's write. */
export const WW = 1;
/** The target read the source's write. */
export const WR = 2;
/** The target overwrote what the source read. */
export const RW = 4;
/** The source completed before the target was invoked. */
export const REAL_TIME = 8;
export const DEPENDENCY = WW | WR | RW | REAL_TIME;
/** Carries an rw edge on from a junction. */
export const RW_LINK = 16;
/** Carries any other edge on. */
export const LINK = 32;
export const EVERY_KIND = -1;

/** `writeEdges` is false where each ww edge would only double a wr edge. */
export function dependencyGraph({ transactions, versions }: Accesses, writeEdges: boolean): Graph {
  const graph = new Graph(
    transactions.length,
    4 * (transactions.length + versions.length),
    transactions.length,
  );
  for (const version of versions) {
    const { id, writer, readers, successors } = version;
    if (writer) {
      for (const reader of readers) graph.addEdge(writer.id, reader.id, WR, id);
      if (writeEdges) addEdgesToWriters(graph, writer, successors, WW, id);
    }
    addAntiDependencies(graph, version);
  }
  addRealTime(graph, transactions);
  return graph;
}

function addEdgesToWriters(
  graph: Graph,
  source: Transaction,
  versions: Version[],
  kind: number,
  label: number,
): void {
  for (const { writer } of versions) {
    if (writer && writer !== source) graph.addEdge(source.id, writer.id, kind, label);
  }
}

function addAntiDependencies(graph: Graph, { id, readers, successors }: Version): void {
  if (readers.length <= 2 || successors.length <= 2) {
    for (const reader of readers) addEdgesToWriters(graph, reader, successors, RW, id);
    return;
  }
  const junction = graph.addNode();
  const writers = new Set(successors.flatMap(({ writer }) => writer ?? []));
  for (const writer of writers) graph.addEdge(junction, writer.id, RW_LINK);
  // The junction would lead a reader that is also a writer back to itself. Two such readers already
  // break every level that considers rw edges, so the edges of a third could change no verdict.
  let direct = 0;
  for (const reader of readers) {
    if (!writers.has(reader)) graph.addEdge(reader.id, junction, RW, id);
    else if (direct++ < 2) addEdgesToWriters(graph, reader, successors, RW, id);
  }
}

/**
 * Real-time order in linear space: a line of junctions, one for each run of completions. A
 * transaction whose outcome is unknown may take effect at any later time, so nothing follows it.
 */
function addRealTime(graph: Graph, transactions: Transaction[]): void {
  const completion = ({ operation }: Transaction): number => operation.completeIndex ?? Infinity;
  const acknowledged = transactions
    .filter(({ operation }) => operation.outcome === 'ok')
    .sort((a, b) => completion(a) - completion(b));
  let now: number | undefined;
  let done = 0;
  for (const { id, operation, committed } of transactions) {
    if (!committed) continue;
    const before = now;
    let next = acknowledged[done];
    for (; next && completion(next) < operation.invokeIndex; next = acknowledged[++done]) {
      if (now === undefined || now === before) now = graph.addNode();
      graph.addEdge(next.id, now, REAL_TIME);
    }
    if (now === undefined) continue;
    if (before !== undefined && before !== now) graph.addEdge(before, now, LINK);
    graph.addEdge(now, id, LINK);
  }
}

/**
 * A copy with the same nodes, the edges that `keep` accepts, and room for `spare` more nodes and edges.
 * It is sized with care, since V8 collects the whole heap whenever large typed arrays are allocated.
 */
export function subgraph(graph: Graph, keep: (edge: number) => boolean, spare = 0): Graph {
  const { from, to, kind, label } = graph;
  let kept = 0;
  for (let edge = 0; edge < graph.edges; edge++) kept += Number(keep(edge));
  const result = new Graph(graph.nodes, kept + spare, spare);
  for (let edge = 0; edge < graph.edges; edge++) {
    if (keep(edge)) result.addEdge(at(from, edge), at(to, edge), at(kind, edge), at(label, edge));
  }
  return result;
}

/**
 * Splits each transaction into its start, which keeps its node, and its commit, at `graph.nodes`
 * plus that. An rw edge runs from a start to a commit, and every other from a commit to a start.
 * So the cycles that remain are those without two rw edges in a row, which are exactly the ones that
 * snapshot isolation forbids. Edges keep their numbers.
 */
export function splitTransactions(graph: Graph, transactions: number): Graph {
  const { nodes, from, to, kind, label } = graph;
  const commit = (node: number): number => (node < transactions ? nodes + node : node);
  const split = new Graph(nodes + transactions, graph.edges + transactions);
  for (let edge = 0; edge < graph.edges; edge++) {
    const anti = at(kind, edge) & (RW | RW_LINK);
    const source = anti ? at(from, edge) : commit(at(from, edge));
    const target = anti ? commit(at(to, edge)) : at(to, edge);
    split.addEdge(source, target, at(kind, edge), at(label, edge));
  }
  for (let start = 0; start < transactions; start++) split.addEdge(start, commit(start), LINK);
  return split;
}
