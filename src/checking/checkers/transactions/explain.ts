/* Puts a cycle of the dependency graph into words. Its transactions are T1, T2, … in cycle order. */
import { minBy } from '../../../util/collections.js';
import type { CycleStep, Violation } from '../types.js';
import { violation } from '../violations.js';
import type { Anomaly, DataType } from './anomalies.js';
import type { Dependency } from './cycles.js';
import { REAL_TIME, RW, WR, WW } from './dependencies.js';
import { isSame } from './micro-operations.js';
import { summarise, type Edge } from './summary.js';
import type { Accesses, Transaction, Version } from './types.js';
import { listOf, showKey, showList, showValue } from './words.js';

const EDGE_NAMES: Record<number, string> = {
  [WW]: 'ww',
  [WR]: 'wr',
  [RW]: 'rw',
  [REAL_TIME]: 'realtime',
};

export function edgesOf(cycle: Dependency[], { transactions, versions }: Accesses): Edge[] {
  return skipOverwrites(
    cycle.map(({ transaction, kind, version: id }, index): Edge => {
      const following = cycle[(index + 1) % cycle.length] as Dependency;
      const source = transactions[transaction] as Transaction;
      const target = transactions[following.transaction] as Transaction;
      const version = versions[id];
      const later = version?.successors.find(({ writer }) => writer === target);
      return { source, target, kind, version, later: kind === WR ? undefined : later };
    }),
  );
}

export function explainCycle(anomaly: Anomaly, edges: Edge[], { model }: DataType): Violation {
  const isList = model === 'list-append';
  const cycle = edges.map((edge, index): CycleStep => {
    const a = `T${index + 1}`;
    const b = `T${((index + 1) % edges.length) + 1}`;
    return {
      operation: edge.source.operation,
      edge: EDGE_NAMES[edge.kind] ?? '',
      explanation: explainEdge(edge, a, b, isList),
    };
  });
  const shown = new Set(edges.map(({ source }) => source));
  for (const edge of edges) {
    // A register's rw edge rests on the write that was read.
    const witness =
      !isList && edge.kind === RW
        ? edge.version?.writer
        : witnessOf(edge, (each) => shown.has(each));
    if (witness) shown.add(witness);
  }
  const operations = [...shown].map(({ operation }) => operation);
  const message = summarise(anomaly, edges, isList);
  return { ...violation(message, undefined, operations), cycle };
}

/** Leaves out a transaction that the cycle passes only on its way along one key's version order. */
function skipOverwrites(edges: Edge[]): Edge[] {
  // With several rw edges, leaving out a ww edge between two would change the kind of cycle.
  const oneRead = edges.filter(({ kind }) => kind === RW).length === 1;
  const kept: Edge[] = [];
  for (const edge of edges) {
    const last = kept.at(-1);
    const continues = last?.later && edge.kind === WW && isSameOrLater(edge.version, last.later);
    if (continues && (last.kind === WW || oneRead) && last.source !== edge.target) {
      kept[kept.length - 1] = { ...last, target: edge.target, later: edge.later };
    } else kept.push(edge);
  }
  return kept;
}

function isSameOrLater(version: Version | undefined, other: Version): boolean {
  if (version?.key !== other.key) return false;
  return version === other || (other.position >= 0 && version.position > other.position);
}

function explainEdge(edge: Edge, a: string, b: string, isList: boolean): string {
  const { source, target, kind, version, later } = edge;
  if (!version) return `${a} completed before ${b} began.`;
  const key = showKey(version.key);
  const verb = isList ? 'appended' : 'wrote';
  const wrote = `${a} ${verb} ${showValue(version.value)} to ${key}`;
  const readBy = (reader: Transaction): string => {
    const reads = version.key.reads.filter((each) => each.reader === reader);
    const read = reads.find((each) => each.version === version) ?? reads[0];
    return (isList ? showList : showValue)(read?.value ?? null);
  };
  if (!later) return `${wrote}, and ${b} read ${isList ? readBy(target) : 'it'}.`;
  const value = showValue(later.value);
  if (kind === RW) {
    const missed = isList
      ? `without the ${value} that ${b} appended`
      : `and ${b} overwrote that with ${value}`;
    return `${a} read ${key} as ${readBy(source)}, ${missed}.`;
  }
  if (!isList) return `${wrote}, and ${b} overwrote that with ${value}.`;
  return later.position < 0 && version.position >= 0
    ? `${wrote}, and a read saw it with no ${value} before it, which ${b} appended.`
    : `${wrote}, and ${b} appended ${value} after it.`;
}

/** A reader that the proof of an edge needs: it shows the order of two appends, or a commit. */
function witnessOf(
  { source, kind, version, later }: Edge,
  isShown: (transaction: Transaction) => boolean,
): Transaction | undefined {
  // A transaction that reads or completes was acknowledged, and one that is read has its reader.
  if (kind !== WW || !version || !later) return undefined;
  let last: Version | undefined = later.position < 0 ? version : later;
  while (last && last.position < 0) last = last.previous;
  if (!last) return source.witness;
  const { position, value: element } = last;
  const agreeing = version.key.reads.filter(({ value }) =>
    isSame(listOf(value)[position], element),
  );
  return minBy(agreeing, ({ reader, value }) => (isShown(reader) ? 0 : listOf(value).length))
    ?.reader;
}
