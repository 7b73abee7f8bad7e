import { traitsOf } from '../../cluster/faults/table.js';
import { messageOf } from '../../util/errors.js';
import type { Bed } from '../bed.js';
import type { Schedule } from '../schedules/types.js';
import { doubt, type Failure } from './failure.js';

/** The network faults of a run prove nothing if the replicas had another way to reach each other. */
export async function findBypass(
  bed: Pick<Bed, 'managementTraffic'>,
  { steps }: Pick<Schedule, 'steps'>,
  startedAt: string,
): Promise<Failure[]> {
  if (!steps.some(({ fault }) => traitsOf(fault.kind).actsOnNetwork)) return [];
  try {
    const links = (await bed.managementTraffic()).filter(({ lastAt }) => lastAt >= startedAt);
    if (links.length === 0) return [];
    const list = links.map(({ from, to }) => `${from} to ${to}`).join(', ');
    const message = `The replicas sent traffic over the management network (${list}), which network faults do not reach: give the service its peers' cluster addresses or host names.`;
    return [doubt('faults-bypassed', message)];
  } catch (error) {
    const message = `Whether traffic went round the network faults is not known: ${messageOf(error)}`;
    return [doubt('faults-bypassed', message)];
  }
}
