import type { Operation } from '../../checking/history/types.js';
import { escapeControls } from '../../util/printable.js';
import { findExits } from './exits.js';
import { finding, ofType, toRunFinding, type Failure } from './failure.js';
import { findLogPatterns } from './logs.js';
import type { RunOutcome } from './outcome.js';
import { findStall } from './stall.js';

const MAX_EVIDENCE_LINE = 400;

/** All findings of a run, ready to print. `logOf` names the saved log of a guest or of its process. */
export function collectFindings(
  outcome: RunOutcome,
  operations: readonly Operation[],
  replicas: number,
  logOf: (guest: number, process?: string) => string | undefined,
): Failure[] {
  const { events, faults } = outcome;
  const exits = findExits(events.all('services'), faults, replicas).map((exit) => {
    const tail = events.all('log-end').find(({ replica }) => replica === exit.replica);
    const lines = exit.process === undefined ? tail?.lines : tail?.byProcess.get(exit.process);
    return { ...exit, evidence: lines ?? [] };
  });
  const ofRecovery = ofType('finding', outcome.failures);
  const recovered = !ofRecovery.some(({ name }) => name === 'never-recovered');
  const stall = recovered ? findStall(operations, outcome) : [];
  return [...exits, ...findLogPatterns(events), ...ofRecovery, ...stall].map((each) =>
    finding({
      ...toRunFinding(each),
      message: escapeControls(each.message),
      evidence: each.evidence.map((line) => escapeControls(line.slice(0, MAX_EVIDENCE_LINE))),
      log: each.replica === undefined ? undefined : logOf(each.replica, each.process),
    }),
  );
}
