import { ignored } from '../../util/debug.js';
import { withDeadline } from '../../util/wait.js';

/** `crashed` is the work of a fault, and `exited` is not. */
export type ProcessState = 'running' | 'paused' | 'crashed' | 'exited';

/** What a guest and its service are doing now. */
export interface GuestCondition {
  id: number;
  /** `silent` is a guest that did not answer in time: it is early in its boot, or hung. */
  phase: 'off' | 'paused' | 'silent' | 'booting' | 'failed' | 'ready';
  /** QEMU's word for why a guest is paused, where no fault did it. */
  pausedBy?: string;
  service?: 'healthy' | 'unhealthy' | 'paused' | 'stopped';
  /** The named processes of a replica, or the helpers of the control guest, if there are any. */
  processes?: Record<string, ProcessState>;
  /** The word that the profile's `role` command printed. */
  role?: string;
  leader: boolean;
  /** False for a replica that is no member of the cluster, and so runs no service. */
  member?: false;
}

/** Which of the profile's commands to run: neither, one of them, or both. */
export type ProbeDepth = 'boot' | 'health' | 'role' | 'all';

const LEADER_WORDS = ['leader', 'primary', 'master'];

/** The names of a guest's processes that are in one of these states. */
export function processesIn(
  { processes = {} }: GuestCondition,
  ...states: ProcessState[]
): string[] {
  return Object.entries(processes).flatMap(([name, state]) => (states.includes(state) ? name : []));
}

export async function probe(
  machine: { id: number; name: string; running: boolean; runState(): Promise<string> },
  request: (words: string[]) => Promise<string>,
  depth: ProbeDepth,
  timeoutMs: number,
): Promise<GuestCondition> {
  const base = { id: machine.id, leader: false };
  const ask = async (): Promise<GuestCondition> => {
    const state = await machine.runState();
    if (state !== 'running')
      return { ...base, phase: 'paused', ...(state !== 'paused' && { pausedBy: state }) };
    const output = await request(['probe', depth]);
    const field = (key: string): string | undefined =>
      new RegExp(`^${key}=(.*)$`, 'm').exec(output)?.[1];
    const role = field('role')?.trim();
    const processes = [...output.matchAll(/^process\.(.+)=(.+)$/gm)].map(
      ([, name = '', state]) => [name, state as ProcessState] as const,
    );
    return {
      ...base,
      phase: (field('phase') ?? 'silent') as GuestCondition['phase'],
      service: field('service') as GuestCondition['service'],
      ...(processes.length > 0 && { processes: Object.fromEntries(processes) }),
      role,
      leader: LEADER_WORDS.includes(role?.toLowerCase() ?? ''),
    };
  };
  try {
    return await withDeadline(ask(), { timeoutMs });
  } catch (error) {
    if (machine.running) ignored(`probing ${machine.name}`)(error);
    return { ...base, phase: machine.running ? 'silent' : 'off' };
  }
}
