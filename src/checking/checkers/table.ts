import type { ModelOptionName } from './options.js';
import type { Checker } from './types.js';

export interface Model {
  /** What it checks, for `check --help`. */
  summary: string;
  /** Any other option is refused. */
  options: readonly ModelOptionName[];
  /** On demand, so that help and completion load no checker. */
  load: () => Promise<Checker>;
}

/** The built-in models. The command line, its help, the library and workloads derive from this. */
export const MODELS = {
  register: {
    summary: 'linearizable reads, writes and compare-and-set',
    options: ['initial'],
    load: async () => (await import('./register.js')).checkRegister,
  },
  set: {
    summary: 'no element is lost, stale, resurrected or made up',
    options: ['allowStale'],
    load: async () => (await import('./set.js')).checkSet,
  },
  counter: {
    summary: 'each read lies within what the adds allow',
    options: ['initial'],
    load: async () => (await import('./counter.js')).checkCounter,
  },
  bank: {
    summary: 'transfers keep the total, and overdraw no account',
    options: ['total', 'allowNegative'],
    load: async () => (await import('./bank.js')).checkBank,
  },
  mutex: {
    summary: 'a lock has one holder at a time',
    options: [],
    load: async () => (await import('./mutex.js')).checkMutex,
  },
  lease: {
    summary: 'leases last for their TTL, and then stay gone',
    options: ['grace', 'clockTolerance', 'ttlFrom'],
    load: async () => (await import('./lease.js')).checkLease,
  },
  lock: {
    summary: 'expiring locks have one holder, and any fencing tokens only grow',
    options: ['clockTolerance', 'ttlFrom'],
    load: async () => (await import('./lock.js')).checkLock,
  },
  watch: {
    summary: 'watchers see the same changes in order, with none missing',
    options: [],
    load: async () => (await import('./watch.js')).checkWatch,
  },
  reservation: {
    summary: "AllocDB's resources have one holder, and retries run once",
    options: [],
    load: async () => (await import('./reservation.js')).checkReservation,
  },
  'list-append': {
    summary: 'transactions that append to lists and read them',
    options: ['consistency'],
    load: async () => (await import('./transactions/list-append.js')).checkListAppend,
  },
  'rw-register': {
    summary: 'transactions that write registers and read them',
    options: ['consistency', 'initial'],
    load: async () => (await import('./transactions/rw-register.js')).checkRwRegister,
  },
} as const satisfies Record<string, Model>;

export type ModelName = keyof typeof MODELS;

export const MODEL_NAMES = Object.keys(MODELS) as ModelName[];

export function isModelName(name: unknown): name is ModelName {
  return typeof name === 'string' && Object.hasOwn(MODELS, name);
}
