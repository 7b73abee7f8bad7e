import { messageOf } from '../host/errors.js';
import { EFFECT_ORDER } from '../network/effects.js';
import type { Bed } from './bed.js';
import type { Schedule } from './schedule/types.js';

const NETWORK_FAULTS: readonly string[] = ['partition', 'isolate', ...EFFECT_ORDER];

/** Why the network faults of a run prove nothing, if the replicas had a way round them. */
export async function bypassReasons(
  bed: Pick<Bed, 'managementTraffic'>,
  { steps }: Pick<Schedule, 'steps'>,
  startedAt: string,
): Promise<string[]> {
  if (!steps.some(({ fault }) => NETWORK_FAULTS.includes(fault.kind))) return [];
  try {
    const links = (await bed.managementTraffic()).filter(({ lastAt }) => lastAt >= startedAt);
    if (links.length === 0) return [];
    const list = links.map(({ from, to }) => `${from} to ${to}`).join(', ');
    return [
      `The replicas sent traffic over the management network (${list}), which network faults do not reach: give the service its peers' cluster addresses or host names.`,
    ];
  } catch (error) {
    return [`Whether traffic went round the network faults is not known: ${messageOf(error)}`];
  }
}
