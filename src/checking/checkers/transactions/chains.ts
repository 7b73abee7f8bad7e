import { reserveHeap } from '../../../util/heap.js';
import type { Analysis } from './analysis.js';
import { LINK, REAL_TIME, splitTransactions, subgraph } from './dependencies.js';
import { at, NONE, type Graph } from './graph.js';
import type { Key, Rules, Transaction, Version } from './types.js';

/**
 * Versions of a key that must follow one another directly, as each one's writer read the one before.
 * All that is open in a version order is which of each two chains comes first.
 */
export interface Chain {
  head: Version;
  /** Whether it holds the key's settled versions, and so comes before all the others. */
  isFirst: boolean;
  /** The nodes at which its first writer starts and commits. */
  start: number;
  commit: number;
  /** The node at which its last writer commits, if it has a writer. */
  written: number | undefined;
  /** A node after that commit, and after every read of its last version. */
  end: number;
  /** Roughly when it was current, by the events of the history. */
  time: number;
}

export interface ChainGraph {
  graph: Graph;
  /** The chains of each key that has more than one. */
  keys: Chain[][];
  /** The transactions in the order in which they are likely to have run. */
  turns: Int32Array;
  commitOf: (transaction: Transaction) => number;
  transactionAt: (node: number) => Transaction | undefined;
}

const CHAIN_BYTES = 160;

/** The dependencies that count under `rules`, and the chains. The history must have no lost update. */
export function chainGraph(analysis: Analysis, { snapshots, realTime }: Rules): ChainGraph {
  const { graph: whole, transactions } = analysis;
  const counts = (edge: number): boolean => realTime || at(whole.kind, edge) !== REAL_TIME;
  const plain = subgraph(whole, counts, transactions.length + analysis.versions.length);
  const turns = turnsOf(transactions, whole);
  const graph = snapshots ? splitTransactions(plain, transactions.length) : plain;
  const offset = snapshots ? whole.nodes : 0;
  const commitOf = ({ id }: Transaction): number => offset + id;

  const chainFrom = (head: Version): Chain => {
    reserveHeap(CHAIN_BYTES);
    let tail = head;
    while (tail.updates[0]) tail = tail.updates[0];
    const written = tail.writer && commitOf(tail.writer);
    let end = written;
    if (end === undefined || tail.readers.length > 0) {
      end = graph.addNode();
      if (written !== undefined) graph.addEdge(written, end, LINK);
      for (const reader of tail.readers) graph.addEdge(reader.id, end, LINK);
    }
    const start = head.writer?.id ?? end;
    const commit = head.writer ? commitOf(head.writer) : end;
    const isFirst = head === head.key.settled;
    return { head, isFirst, start, commit, written, end, time: timeOf(head, tail) };
  };
  const keys = analysis.keys.map(headsOf).filter((heads) => heads.length > 1);
  return {
    graph,
    keys: keys.map((heads) => heads.map(chainFrom)),
    turns,
    commitOf,
    transactionAt: (node) => transactions[node] ?? transactions[node - offset],
  };
}

/**
 * By invocation, but one of unknown outcome comes just before the first that depends on it. It may
 * have taken effect much later than it began, and moving it costs as much as all that lies between.
 */
function turnsOf(transactions: readonly Transaction[], { first, next, to }: Graph): Int32Array {
  const due = Float64Array.from(transactions, ({ id, witness }) => {
    if (!witness) return id;
    let dependent = witness.id;
    for (let edge = at(first, id); edge !== NONE; edge = at(next, edge)) {
      dependent = Math.min(dependent, at(to, edge));
    }
    return Math.max(id, dependent - 0.5);
  });
  const ids = transactions.map(({ id }) => id);
  return Int32Array.from(ids.sort((a, b) => (due[a] as number) - (due[b] as number)));
}

export function versionsFrom(head: Version): Version[] {
  const versions = [head];
  for (let next = head.updates[0]; next; next = next.updates[0]) versions.push(next);
  return versions;
}

function headsOf({ settled, unordered }: Key): Version[] {
  reserveHeap(CHAIN_BYTES * (1 + unordered.length));
  const updates = new Set([settled, ...unordered].map((version) => version.updates[0]));
  return [settled, ...unordered.filter((version) => !updates.has(version))];
}

/**
 * Midway between the first completion that shows the chain and the last invocation that does.
 * Where real time allows only one order of two chains, these times are in that order.
 */
function timeOf(head: Version, tail: Version): number {
  let shown = Infinity;
  let needed = tail.writer?.operation.invokeIndex ?? 0;
  if (head.writer?.operation.outcome === 'ok') shown = head.writer.operation.completeIndex ?? shown;
  for (const { operation } of head.readers) {
    shown = Math.min(shown, operation.completeIndex ?? shown);
  }
  for (const { operation } of tail.readers) needed = Math.max(needed, operation.invokeIndex);
  if (shown === Infinity) shown = head.writer?.witness?.operation.completeIndex ?? needed;
  return (shown + needed) / 2;
}
