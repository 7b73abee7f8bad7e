import { guestName, replicaIds } from '../../workspace/topology.js';
import { formatMoment } from '../report/scales.js';
import type { FaultWindow } from '../report/types.js';
import { STOPPING_KINDS, type ServiceSample } from '../watch.js';
import { isDamage } from './excuses.js';
import type { RunFinding } from './types.js';

/** The first time that each replica's service was down with no fault to explain it. */
export function findExits(
  samples: readonly ServiceSample[],
  faults: readonly FaultWindow[],
  replicas: number,
): RunFinding[] {
  return replicaIds(replicas).flatMap((replica) => {
    const own = faults.filter(
      ({ kind, targets }) => STOPPING_KINDS.includes(kind) && targets.includes(replica),
    );
    const damage = faults.find((fault) => isDamage(fault) && fault.targets.includes(replica));
    const isDown = (sample: ServiceSample | undefined): boolean =>
      sample !== undefined &&
      sample.stopped.includes(replica) &&
      sample.timeMs < (damage?.triedMs ?? Infinity) &&
      !own.some(
        ({ startMs, endMs }) =>
          startMs <= (sample.untilMs ?? sample.timeMs) && sample.timeMs <= endMs,
      );
    // One sample alone may have raced with a restart.
    const down = samples.find(
      (sample, index) => isDown(sample) && (sample.final || isDown(samples[index + 1])),
    );
    if (down === undefined) return [];
    const { timeMs } = down;
    const lastUp = samples.findLast(
      (each) => each.timeMs < timeMs && each.running.includes(replica),
    );
    const upMs = lastUp?.timeMs ?? 0;
    const cause = own.findLast(({ startMs, endMs }) => startMs <= timeMs && endMs >= upMs);
    const subject = `The service on ${guestName(replica)}`;
    const between = `between ${formatMoment(upMs)} and ${formatMoment(timeMs)}`;
    const during = faults.findLast(({ startMs, endMs }) => startMs <= timeMs && endMs >= upMs);
    const message = cause
      ? `${subject} did not start again after ${cause.label}, which ended at ${formatMoment(cause.endMs)}.`
      : `${subject} exited by itself ${between}${during ? `, around ${during.label}` : ''}.`;
    const name = cause ? 'restart-failed' : 'service-exited';
    return [{ name, message, replica, timeMs, evidence: [] }];
  });
}
