import type { Workload } from './types.js';

interface Entry {
  /** What its clients do, for `run --help`. */
  summary: string;
  /** On demand, so that help and completion load no workload. */
  load: () => Promise<Workload>;
}

/** The built-in workloads. The command line, its help, completion and the library derive from this. */
export const WORKLOADS = {
  register: {
    summary: 'reads, writes and compare-and-set',
    load: async () => (await import('./register.js')).register,
  },
  'list-append': {
    summary: 'transactions that append to lists and read them',
    load: async () => (await import('./list-append.js')).listAppend,
  },
  set: {
    summary: 'adds elements to sets, and reads them',
    load: async () => (await import('./set.js')).set,
  },
  lease: {
    summary: 'grants, renews and revokes leases',
    load: async () => (await import('./lease.js')).lease,
  },
  lock: {
    summary: 'contends for expiring locks with fencing tokens',
    load: async () => (await import('./lock.js')).lock,
  },
  watch: {
    summary: 'writes keys, and watches them across reconnections',
    load: async () => (await import('./watch.js')).watch,
  },
  reservation: {
    summary: "contends for AllocDB's resources",
    load: async () => (await import('./reservation.js')).reservation,
  },
} as const satisfies Record<string, Entry>;

export type WorkloadName = keyof typeof WORKLOADS;

export const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
