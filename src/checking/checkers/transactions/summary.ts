/* Says in plain words what kind of fault a cycle shows. */
import type { Anomaly } from './anomalies.js';
import { REAL_TIME, RW, WW } from './dependencies.js';
import type { Transaction, Version } from './types.js';
import { showKey, showValue } from './words.js';

export interface Edge {
  source: Transaction;
  target: Transaction;
  kind: number;
  /** What the source wrote or read, and what the target wrote after it. */
  version?: Version;
  later?: Version;
}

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
    'Reordered writes: they took effect in an order that contradicts the order in which their transactions ran.',
  'G1c-realtime':
    'Read from the future: what a transaction saw depends on one that, in real time, comes after it.',
  'G-single-realtime':
    'Read skew across time: a transaction missed a write, and yet depends on something that happened after it.',
  'G-nonadjacent-realtime':
    'Long fork across time: transactions missed writes, in a way that contradicts the order in which they ran.',
  'G2-item-realtime':
    'Write skew across time: transactions changed what others had read, so that no serial order keeps to real time.',
};

export function summarise(anomaly: Anomaly, edges: Edge[], isList: boolean): string {
  const lost = anomaly.endsWith('-realtime') && edges.find((edge) => isLost(edge, isList))?.later;
  if (lost) {
    const write = `${showValue(lost.value)} in ${showKey(lost.key)}`;
    return `An acknowledged write was lost: no other transaction ever saw ${write}, even after it was acknowledged.`;
  }
  const index = edges.findIndex(({ kind }) => kind === RW);
  const before = edges.at(index - 1);
  const missed = edges[index];
  if (anomaly === 'G-single-realtime' && (before?.kind === REAL_TIME || isBackInTime(missed))) {
    return 'Stale read: a transaction missed a write that had taken effect before it began.';
  }
  if (anomaly === 'G-single' && edges.length === 2 && before?.kind === WW) {
    if (before.version?.key === missed?.version?.key) {
      return 'Lost update: a transaction read a key and then wrote to it, missing a write that came in between.';
    }
  }
  return SUMMARIES[anomaly] ?? anomaly;
}

/** Whether the edge leads to a transaction that was acknowledged before its source began. */
function isBackInTime(edge: Edge | undefined): boolean {
  if (edge?.target.operation.outcome !== 'ok') return false;
  return (edge.target.operation.completeIndex ?? Infinity) < edge.source.operation.invokeIndex;
}

/** A write that one read missed is lost if no read ever saw it. */
function isLost(edge: Edge, isList: boolean): boolean {
  const { version, later } = edge;
  if (!later || later.position >= 0 || later.readers.length > 0 || !isBackInTime(edge))
    return false;
  // A register's write also goes unseen if another replaces it, so the old value must have stayed.
  return isList || later.key.reads.at(-1)?.version === version;
}
