/* Puts a cycle of the dependency graph into words. Its transactions are T1, T2, … in cycle order. */
import type { CycleStep, Violation } from '../types.js';
import { minBy } from '../values.js';
import { violation } from '../violations.js';
import type { Anomaly } from './anomalies.js';
import type { Dependency } from './cycles.js';
import { REAL_TIME, RW, WR, WW } from './dependencies.js';
import { isSame } from './micro-operations.js';
import type { Accesses, DataType, Transaction, Version } from './types.js';
import { listOf, showKey, showList, showValue } from './words.js';

interface Edge {
  source: Transaction;
  target: Transaction;
  kind: number;
  /** What the source wrote or read, and what the target wrote after it. */
  version?: Version;
  later?: Version;
}

const EDGE_NAMES: Record<number, string> = {
  [WW]: 'ww',
  [WR]: 'wr',
  [RW]: 'rw',
  [REAL_TIME]: 'realtime',
};

const SUMMARIES: Partial<Record<Anomaly, string>> = {
  G0: 'Write cycle: the writes of these transactions were interleaved, so none of them came first.',
  G1c: 'Circular information flow: each of these transactions saw or overwrote a write of the one before it.',
  'G-single':
    'Read skew: a transaction missed a write, and yet depends on the transaction that made it.',
  'G-nonadjacent':
    'Long fork: transactions saw independent writes take effect in contradictory orders.',
  'G2-item':
    'Write skew: transactions changed what others had read, so that no serial order explains them all.',
  'G0-realtime':
    'Writes were reordered: one took effect before another that had already been acknowledged.',
  'G1c-realtime':
    'Read from the future: a transaction saw a write that comes after transactions which had not yet begun.',
  'G-single-realtime':
    'Stale read: a transaction missed a write that had taken effect before it began.',
  'G-nonadjacent-realtime':
    'Stale reads: transactions missed writes, in a way that contradicts the order in which they ran.',
  'G2-item-realtime':
    'Write skew across time: transactions missed writes, in a way that contradicts the order in which they ran.',
};

export function explainCycle(
  anomaly: Anomaly,
  dependencies: Dependency[],
  { transactions, versions }: Accesses,
  { model }: DataType,
): Violation {
  const isList = model === 'list-append';
  const edges = skipOverwrites(
    dependencies.map(({ transaction, kind, version: id }, index): Edge => {
      const following = dependencies[(index + 1) % dependencies.length] as Dependency;
      const source = transactions[transaction] as Transaction;
      const target = transactions[following.transaction] as Transaction;
      const version = versions[id];
      const later = version?.successors.find(({ writer }) => writer === target);
      return { source, target, kind, version, later: kind === WR ? undefined : later };
    }),
  );
  const cycle = edges.map((edge, index): CycleStep => {
    const [a, b] = [`T${index + 1}`, `T${((index + 1) % edges.length) + 1}`];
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
  const message = lostWrite(anomaly, edges, isList) ?? SUMMARIES[anomaly] ?? anomaly;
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
    const read = version.key.reads.find((r) => r.reader === reader && r.version === version);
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
  if (version.position < 0) return source.witness;
  const last = later.position < 0 ? version : later;
  const reads = version.key.reads.filter(({ value }) => listOf(value).length > last.position);
  const agreeing = reads.filter(({ value }) => isSame(listOf(value)[last.position], last.value));
  return minBy(agreeing, ({ reader, value }) => (isShown(reader) ? 0 : listOf(value).length))
    ?.reader;
}

/** A stale read is a lost write if it never came right: no read ever saw the write that it missed. */
function lostWrite(anomaly: Anomaly, edges: Edge[], isList: boolean): string | undefined {
  if (!anomaly.endsWith('-realtime')) return undefined;
  for (const { source, target, version, later } of edges) {
    const { outcome, completeIndex = Infinity } = target.operation;
    if (!later || outcome !== 'ok' || completeIndex > source.operation.invokeIndex) continue;
    if (later.position >= 0 || later.readers.length > 0) continue;
    // A register's write also goes unseen if another replaces it, so the old value must have stayed.
    if (!isList && later.key.reads.at(-1)?.version !== version) continue;
    const write = `${showValue(later.value)} in ${showKey(later.key)}`;
    return `An acknowledged write was lost: no other transaction ever saw ${write}, not even one that began after it was acknowledged.`;
  }
  return undefined;
}
