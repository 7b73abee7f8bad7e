import { CONTROL, guestName, replicaIds } from '../../machines/workspace/topology.js';
import { formatSeconds } from '../../util/format.js';
import type { FaultWindow } from '../reports/types.js';
import { STOPPING_KINDS, type ServiceSample } from '../events/cluster-watch.js';
import { isDamage } from './excuses.js';
import type { RunFinding } from './failure.js';

/** A replica's whole service, or one named process or helper. */
interface Subject {
  guest: number;
  name?: string;
}

/** The first time that each service, or named process, was down with no fault to explain it. */
export function findExits(
  samples: readonly ServiceSample[],
  faults: readonly FaultWindow[],
  replicas: number,
): RunFinding[] {
  const exited = samples.flatMap(({ processes = [] }) => processes.filter((each) => !each.running));
  const named = new Map(exited.map((each) => [`${each.guest} ${each.name}`, each]));
  return [...replicaIds(replicas).map((guest) => ({ guest })), ...named.values()].flatMap(
    (subject) => findExit(subject, samples, faults) ?? [],
  );
}

function findExit(
  subject: Subject,
  samples: readonly ServiceSample[],
  faults: readonly FaultWindow[],
): RunFinding | undefined {
  const { guest, name: process } = subject;
  const own = faults.filter(
    ({ kind, targets, only }) =>
      STOPPING_KINDS.includes(kind) &&
      targets.includes(guest) &&
      (only === undefined || process === undefined || only === process),
  );
  const damage = faults.find((fault) => isDamage(fault) && fault.targets.includes(guest));
  const isDown = (sample: ServiceSample | undefined): boolean =>
    sample !== undefined &&
    isRunning(subject, sample) === false &&
    sample.timeMs < (damage?.triedMs ?? Infinity) &&
    !own.some(
      ({ startMs, endMs }) =>
        startMs <= (sample.untilMs ?? sample.timeMs) && sample.timeMs <= endMs,
    );
  // One sample alone may have raced with a restart.
  const down = samples.find(
    (sample, index) => isDown(sample) && (sample.final || isDown(samples[index + 1])),
  );
  if (down === undefined) return undefined;
  const { timeMs } = down;
  const lastUp = samples.findLast((each) => each.timeMs < timeMs && isRunning(subject, each));
  const upMs = lastUp?.timeMs ?? 0;
  const cause = own.findLast(({ startMs, endMs }) => startMs <= timeMs && endMs >= upMs);
  const what = process ? `${guest === CONTROL ? 'helper' : 'process'} ${process}` : 'service';
  const who = `The ${what} on ${guestName(guest)}`;
  const between = `between ${formatSeconds(upMs)} and ${formatSeconds(timeMs)}`;
  const during = faults.findLast(({ startMs, endMs }) => startMs <= timeMs && endMs >= upMs);
  const message = cause
    ? `${who} did not start again after ${cause.label}, which ended at ${formatSeconds(cause.endMs)}.`
    : `${who} exited by itself ${between}${during ? `, around ${during.label}` : ''}.`;
  const name = cause ? 'restart-failed' : 'service-exited';
  return { name, message, replica: guest, ...(process && { process }), timeMs, evidence: [] };
}

/** Undefined where the sample does not tell, or a listed fault explains the stop. */
function isRunning({ guest, name }: Subject, sample: ServiceSample): boolean | undefined {
  if (name !== undefined) {
    return sample.processes?.find((each) => each.guest === guest && each.name === name)?.running;
  }
  return sample.stopped.includes(guest) ? false : sample.running.includes(guest) || undefined;
}
