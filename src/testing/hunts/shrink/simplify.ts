import { fewerTargets } from '../../../cluster/faults/drawing.js';
import { kindNamed } from '../../../cluster/faults/table.js';
import { singleTargetWord } from '../../schedules/run-targets.js';
import {
  compacted,
  endsByItself,
  fitted,
  withOwnTarget,
  tenths,
  type Candidate,
  type CandidateStep,
} from './candidate.js';
import type { Clues } from './clues.js';

/** Gives simpler forms of a candidate in one respect, the simplest first. */
export type Simplifier = (candidate: Candidate) => Candidate[];

const LEAST_MS = 500;
/** A fault, a lead or a load that is no longer than this is not worth the trials that would shorten it. */
const BRIEF_MS = 2000;

/** All the ways to simplify a candidate whose steps are settled, in the order in which to try them. */
export function simplifiersOf({ steps }: Candidate, clues: Clues): Simplifier[] {
  const forEachStep = (
    change: (steps: CandidateStep[], index: number) => CandidateStep[],
  ): Simplifier[] =>
    steps.map(
      (_, index) => (candidate) =>
        change(candidate.steps, index).map((step) =>
          fitted({ ...candidate, steps: candidate.steps.with(index, step) }),
        ),
    );
  return [
    withoutIdleTime,
    ...forEachStep((all, index) => shorter(all[index] as CandidateStep, clues)),
    ...forEachStep((all, index) => simplerFaults(all[index] as CandidateStep, clues)),
    (candidate) => fewerClients(candidate, clues),
    ...forEachStep((all, index) =>
      all[index]?.when ? [{ ...withOwnTarget(all, index, clues), when: undefined }] : [],
    ),
    earlier,
    shorterLoad,
  ];
}

function withoutIdleTime(candidate: Candidate): Candidate[] {
  const tight = compacted(candidate);
  return tight.steps.some(({ atMs }, index) => atMs !== candidate.steps[index]?.atMs)
    ? [tight]
    : [];
}

function shorter(step: CandidateStep, clues: Clues): CandidateStep[] {
  // A shorter wait would make later steps overlap it, as in an upgrade of two replicas at once.
  if (endsByItself(step, clues)) return [];
  const { forMs, until } = step;
  const brief = { ...step, until: undefined, forMs: Math.min(forMs ?? BRIEF_MS, BRIEF_MS) };
  if (until !== undefined) {
    const sooner = halved(until.delayMs).map((delayMs) => ({ ...until, delayMs }));
    return [brief, ...sooner.map((each) => ({ ...step, until: each }))];
  }
  if (forMs === undefined || forMs <= BRIEF_MS) return [];
  const halves = halved(forMs).map((half) => ({ ...step, forMs: half }));
  return forMs > 2 * BRIEF_MS ? [brief, ...halves] : halves;
}

/** The step with each of the simpler faults that its kind proposes. */
function simplerFaults(step: CandidateStep, { windows, replicas }: Clues): CandidateStep[] {
  const { shrink = fewerTargets } = kindNamed(step.fault.kind).drawing;
  const appliedTo = windows.get(step.origin)?.targets ?? [];
  const context = { replicas, appliedTo, word: singleTargetWord(step.fault) };
  return shrink(step.fault, context).map((fault) => ({ ...step, fault }));
}

/** With fewer than there are replicas, some replica goes unasked for seconds at a time. */
function fewerClients(candidate: Candidate, { replicas, spansReplicas }: Clues): Candidate[] {
  const counts = new Set([
    spansReplicas ? replicas : 1,
    replicas,
    Math.max(replicas, Math.ceil(candidate.clients / 2)),
  ]);
  return [...counts].flatMap((clients) =>
    clients < candidate.clients ? { ...candidate, clients } : [],
  );
}

function earlier(candidate: Candidate): Candidate[] {
  const { atMs: leadMs = 0 } = candidate.steps[0] ?? {};
  return halved(leadMs > BRIEF_MS ? leadMs : undefined).map((half) => {
    const steps = candidate.steps.map((step) => ({ ...step, atMs: step.atMs - leadMs + half }));
    return fitted({ ...candidate, steps });
  });
}

function shorterLoad(candidate: Candidate): Candidate[] {
  const { steps, tailMs = 0, durationMs } = candidate;
  if (steps.length > 0)
    return halved(tailMs > BRIEF_MS ? tailMs : 0).map((half) =>
      fitted({ ...candidate, tailMs: half }),
    );
  return halved(durationMs > BRIEF_MS ? durationMs : 0).map((half) => ({
    ...candidate,
    durationMs: half,
  }));
}

/** Half of a time, if that is still worth a trial. */
function halved(milliseconds = 0): number[] {
  return milliseconds > 2 * LEAST_MS ? [tenths(milliseconds / 2)] : [];
}
