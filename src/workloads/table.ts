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
  lease: {
    summary: 'grants, renews and revokes leases',
    load: async () => (await import('./lease.js')).lease,
  },
  reservation: {
    summary: "contends for AllocDB's resources",
    load: async () => (await import('./reservation.js')).reservation,
  },
} as const satisfies Record<string, Entry>;

export type WorkloadName = keyof typeof WORKLOADS;

export const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
