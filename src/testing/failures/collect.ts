import type { Operation } from '../../checking/history/types.js';
import { findUnavailability, type AvailabilityRules } from './availability.js';
import { findExits, type ExitRules } from './exits.js';
import { finding, ofType, printable, toRunFinding, type Failure } from './failure.js';
import { lastWords } from './last-words.js';
import { findLogPatterns } from './logs.js';
import type { RunOutcome } from './outcome.js';
import { findStall } from './stall.js';
import { findStopped } from './stopped.js';

/** What the findings of a run depend on, besides what happened in it. */
export type FindingRules = ExitRules & AvailabilityRules;

/** All findings of a run, ready to print. `logOf` names the saved log of a guest or of its process. */
export function collectFindings(
  outcome: RunOutcome,
  operations: readonly Operation[],
  rules: FindingRules,
  logOf: (guest: number, process?: string) => string | undefined,
): Failure[] {
  const exits = findExits(outcome, operations, rules);
  const ofRecovery = ofType('finding', outcome.failures);
  const recovered = !ofRecovery.some(({ name }) => name === 'never-recovered');
  const all = [
    ...exits,
    ...findUnreportedExits(outcome, exits, rules),
    ...findLogPatterns(outcome.events, rules.logPatterns),
    ...ofRecovery,
    ...(recovered ? findStall(operations, outcome, rules.replicas) : []),
    ...findUnavailability(operations, outcome, rules),
  ];
  return all.map((each) =>
    finding({
      ...toRunFinding(printable(each)),
      log: each.replica === undefined ? each.log : logOf(each.replica, each.process),
    }),
  );
}

function findUnreportedExits(
  { events, faults }: RunOutcome,
  reported: readonly Failure[],
  { replicas, logPatterns }: FindingRules,
): Failure[] {
  return findStopped(events.all('services'), faults, replicas).flatMap((stopped) => {
    const { replica = 0, process, fromMs = 0 } = stopped;
    const isReported = (each: Failure): boolean =>
      each.replica === replica && (!process || !each.process || each.process === process);
    if (reported.some(isReported)) return [];
    const tail = events.all('log-end').find((each) => each.replica === replica);
    const lines = (process === undefined ? tail?.lines : tail?.byProcess.get(process)) ?? [];
    const exit = { replica, process, fromMs, toMs: Infinity, lines };
    return { ...stopped, ...lastWords(exit, events, logPatterns) };
  });
}
