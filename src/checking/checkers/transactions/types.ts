import type { Json, Operation } from '../../history/types.js';

/** `['r', key, value]`, `['append', key, element]` or `['w', key, value]`. */
export type MicroOperation = [f: string, key: Json, value?: Json];

export interface Transaction {
  /** Its place in order of invocation, and its node in the dependency graph. */
  id: number;
  operation: Operation;
  /** It was acknowledged, or its outcome is unknown and a read saw one of its writes. */
  committed: boolean;
  /** A reader that proves that it committed, where its outcome is unknown. */
  witness: Transaction | undefined;
}

/** The state of a key after one write. */
export interface Version {
  /** Its index in `Accesses.versions`. */
  id: number;
  key: Key;
  /** The element that was appended, or the value that was written. */
  value: Json;
  /** None for the state in which the key starts. */
  writer: Transaction | undefined;
  /** The same transaction's writes to this key, before and after this one. */
  previous: Version | undefined;
  next: Version | undefined;
  /** The other transactions that read exactly this version. */
  readers: Transaction[];
  /** The writes of transactions that read this version and then wrote the key. */
  updates: Version[];
  /** Versions that are known to come later, other than by way of one another. */
  successors: Version[];
  /** Its index in the longest list that was read, or -1. */
  position: number;
}

/** A read by an acknowledged transaction. */
export interface Read {
  reader: Transaction;
  value: Json;
  /** The reader's own writes to the key, last before the read and first after it. */
  ownBefore: Version | undefined;
  ownAfter: Version | undefined;
  /** The reader's previous read of the key. */
  earlier: Read | undefined;
  /** Whether the reader's next access to the key is its first write to it. */
  precedesWrite: boolean;
  /** The version that it saw beneath the reader's own writes, once that is known. */
  version: Version | undefined;
}

export interface Key {
  name: Json;
  initial: Version;
  /** By the identity of the value written. */
  versions: Map<Identity, Version>;
  reads: Read[];
  /** The last version whose place in the version order is known. */
  settled: Version;
  /** One version for each committed writer that comes after `settled`, in an order not known. */
  unordered: Version[];
}

/** The same exactly for equal values. */
export type Identity = number | string;

/** A history's reads and writes, by key. */
export interface Accesses {
  transactions: Transaction[];
  keys: Key[];
  versions: Version[];
}

/** The rules that an order of the transactions must keep to. */
export interface Rules {
  /** A transaction may read at one instant and commit at a later one. */
  snapshots: boolean;
  /** A transaction comes after all those that completed before it was invoked. */
  realTime: boolean;
}
