import { replicaIds } from '../../machines/workspace/topology.js';
import { isDamage, explainsPanic } from '../events/fault-effects.js';
import type { RunEvents } from '../events/stream.js';
import type { FaultWindow } from '../events/types.js';

/** The faults that had broken a replica's storage when an event of its log came. It is right to give up then. */
export function storageFaultsAt(
  events: RunEvents,
  { replica, timeMs }: { replica: number; timeMs: number },
): FaultWindow[] {
  const healedMs = ({ step }: FaultWindow): number =>
    events.all('heal').find((heal) => heal.step === step)?.timeMs ?? Infinity;
  return events.faults.filter(
    (fault) =>
      explainsPanic(fault) &&
      fault.targets.includes(replica) &&
      fault.triedMs < timeMs &&
      timeMs <= healedMs(fault),
  );
}

/**
 * The replicas that need not recover, because a fault has damaged one of their files. Those are all
 * replicas if the undamaged ones are no majority.
 */
export function excusedFromRecovery(faults: readonly FaultWindow[], replicas: number): number[] {
  const damaged = [...new Set(faults.filter(isDamage).flatMap(({ targets }) => targets))];
  return 2 * damaged.length < replicas ? damaged : replicaIds(replicas);
}
