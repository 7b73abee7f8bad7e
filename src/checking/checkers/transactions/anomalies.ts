import type { Json } from '../../history/types.js';
import type { Consistency } from '../options.js';
import type { Violation } from '../types.js';
import { violation } from '../violations.js';
import type { Key, Rules, Transaction } from './types.js';
import { keyName } from './words.js';

/** From the weakest. Each level forbids all that those before it do. */
export const LEVELS = [
  'read-committed',
  'snapshot-isolation',
  'serializable',
  'strict-serializable',
] as const satisfies Consistency[];

/** What each level that considers rw edges asks of an order of the transactions. */
export const RULES = {
  'snapshot-isolation': { snapshots: true, realTime: false },
  serializable: { snapshots: false, realTime: false },
  'strict-serializable': { snapshots: false, realTime: true },
} as const satisfies Partial<Record<Consistency, Rules>>;

/** Each anomaly, with the weakest level that forbids it. They are reported in this order. */
const FORBIDDEN_FROM = {
  'garbage-read': 'read-committed',
  'duplicate-elements': 'read-committed',
  G1a: 'read-committed',
  G1b: 'read-committed',
  internal: 'read-committed',
  'incompatible-order': 'read-committed',
  G0: 'read-committed',
  G1c: 'read-committed',
  'lost-update': 'snapshot-isolation',
  'non-repeatable-read': 'snapshot-isolation',
  'G-single': 'snapshot-isolation',
  'G-nonadjacent': 'snapshot-isolation',
  // Used where a search proved its level broken, but no cycle could be drawn from the proof.
  'no-version-order': 'snapshot-isolation',
  'G2-item': 'serializable',
  'G-single-realtime': 'strict-serializable',
  'G0-realtime': 'strict-serializable',
  'G1c-realtime': 'strict-serializable',
  'G-nonadjacent-realtime': 'strict-serializable',
  'G2-item-realtime': 'strict-serializable',
} as const satisfies Record<string, Consistency>;

export type Anomaly = keyof typeof FORBIDDEN_FROM;

export function forbids(level: Consistency, anomaly: Anomaly): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(FORBIDDEN_FROM[anomaly]);
}

/** The anomalies of a history, with one example of each. */
export class Anomalies {
  readonly #examples = new Map<Anomaly, () => Violation>();

  /** An example is put into words only if it is shown. */
  add(anomaly: Anomaly, explain: () => Violation): void {
    if (!this.#examples.has(anomaly)) this.#examples.set(anomaly, explain);
  }

  /** An anomaly of one key. The first transaction is the one whose read cannot be explained. */
  addAt(
    anomaly: Anomaly,
    key: Key,
    transactions: (Transaction | undefined)[],
    message: () => string,
  ): void {
    this.add(anomaly, () => {
      const [culprit, ...others] = transactions.flatMap((each) => each?.operation ?? []);
      return { key: keyName(key), ...violation(message(), culprit, others) };
    });
  }

  violate(level: Consistency): boolean {
    return [...this.#examples.keys()].some((anomaly) => forbids(level, anomaly));
  }

  explain(wanted: (anomaly: Anomaly) => boolean): Violation[] {
    return (Object.keys(FORBIDDEN_FROM) as Anomaly[]).filter(wanted).flatMap((anomaly) => {
      const example = this.#examples.get(anomaly);
      return example ? { ...example(), anomaly } : [];
    });
  }
}

/** What differs between lists and registers. */
export interface DataType {
  model: 'list-append' | 'rw-register';
  /** What a key holds until it is written. */
  initial: Json;
  /** Fills in what the reads of a key show about its versions, and reports reads that cannot be. */
  traceReads: (key: Key, anomalies: Anomalies) => void;
  /** Fills in the version order, once it is known which transactions committed. */
  orderVersions: (key: Key) => void;
}
