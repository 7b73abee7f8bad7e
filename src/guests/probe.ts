import { ignored } from '../host/debug.js';
import { withDeadline } from '../host/wait.js';
import type { VirtualMachine } from './interface.js';

/** What a guest and its service are doing now. */
export interface GuestCondition {
  id: number;
  /** `silent` is a guest that did not answer in time: it is early in its boot, or hung. */
  phase: 'off' | 'paused' | 'silent' | 'booting' | 'failed' | 'ready';
  /** QEMU's word for why a guest is paused, where no fault did it. */
  pausedBy?: string;
  service?: 'healthy' | 'unhealthy' | 'paused' | 'stopped';
  /** The word that the profile's `role` command printed. */
  role?: string;
  leader: boolean;
}

/** Which of the profile's commands to run: neither, one of them, or both. */
export type ProbeDepth = 'boot' | 'health' | 'role' | 'all';

const LEADER_WORDS = ['leader', 'primary', 'master'];

export async function probe(
  machine: Pick<VirtualMachine, 'id' | 'name' | 'running' | 'runState'>,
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
    return {
      ...base,
      phase: (field('phase') ?? 'silent') as GuestCondition['phase'],
      service: field('service') as GuestCondition['service'],
      role,
      leader: LEADER_WORDS.includes(role?.toLowerCase() ?? ''),
    };
  };
  try {
    return await withDeadline(ask(), { timeoutMs, onTimeout: () => new Error('no answer') });
  } catch (error) {
    if (machine.running) ignored(`probing ${machine.name}`)(error);
    return { ...base, phase: machine.running ? 'silent' : 'off' };
  }
}
