import { kindNamed, type FaultKind } from '../../cluster/faults/table.js';
import { messageOf } from '../../util/errors.js';
import type { Bed } from '../bed.js';
import type { Schedule } from '../schedules/types.js';

/** Why the network faults of a run prove nothing, if the replicas had a way round them. */
export async function bypassReasons(
  bed: Pick<Bed, 'managementTraffic'>,
  { steps }: Pick<Schedule, 'steps'>,
  startedAt: string,
): Promise<string[]> {
  if (!steps.some(({ fault }) => isNetworkFault(fault.kind))) return [];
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

function isNetworkFault(kind: FaultKind): boolean {
  const effects = Object.values(kindNamed(kind).effects);
  return kind === 'isolate' || effects.some((effect) => effect?.actsOn === 'links');
}
