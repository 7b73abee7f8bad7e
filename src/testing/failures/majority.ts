import { kindNamed, traitsOf, type FaultKind } from '../../cluster/faults/table.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { changesMembers, isDamage } from '../events/fault-effects.js';
import type { FaultWindow } from '../events/types.js';

/** A time in which the same faults were in force, and a majority of the replicas was free of them. */
export interface MajorityPeriod {
  fromMs: number;
  toMs: number;
  faults: FaultWindow[];
  /** The replicas that ran, and could reach each other and the clients. */
  connected: number[];
}

export function majorityPeriods(
  all: readonly FaultWindow[],
  replicas: number,
  loadMs: number,
): MajorityPeriod[] {
  const faults = all.map((fault) => (isDamage(fault) ? { ...fault, endMs: Infinity } : fault));
  const times = faults.flatMap(({ triedMs, startMs, endMs }) => [triedMs, startMs, endMs]);
  const changes = [...new Set([...times, loadMs])].filter((time) => time <= loadMs);
  return changes
    .sort((a, b) => a - b)
    .flatMap((fromMs, index) => {
      const toMs = changes[index + 1];
      const inForce = faults.filter(({ triedMs, endMs }) => triedMs <= fromMs && fromMs < endMs);
      if (toMs === undefined || inForce.length === 0) return [];
      const { members = replicaIds(replicas) } = inForce.at(-1) ?? {};
      const connected = members.filter((id) =>
        inForce.every((fault) => fault.startMs <= fromMs && spares(fault, id, members)),
      );
      return 2 * connected.length > members.length
        ? { fromMs, toMs, faults: inForce, connected }
        : [];
    });
}

/**
 * Only a fault that takes replicas away altogether spares the others. A leader that is slow, or that can
 * send and not receive, may hold up a correct service for as long as the fault lasts.
 */
function spares(fault: FaultWindow, replica: number, members: readonly number[]): boolean {
  const { kind, label, targets, only, error } = fault;
  if (!traitsOf(kind).causesElection || only !== undefined || error !== undefined) return false;
  // It is not known how many votes make a majority while the members change.
  if (targets.includes(0) || changesMembers(fault) || fault.refused !== undefined) return false;
  if (!kindNamed(kind as FaultKind).targets?.areSides) return !targets.includes(replica);
  // The label of a plain split is its kind and its sides, as in `partition 1 2,3`.
  const sides = label.split(' ').slice(1);
  if (!members.every((id) => targets.includes(id)) || !sides.every((side) => /^[\d,]+$/.test(side)))
    return false;
  const own = sides.map((side) => side.split(',')).find((ids) => ids.includes(String(replica)));
  return 2 * members.filter((id) => own?.includes(String(id))).length > members.length;
}
