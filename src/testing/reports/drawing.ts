import { describeCall } from '../../checking/checkers/describe.js';
import { shortText } from '../../util/printable.js';
import type { Violation } from '../../checking/checkers/types.js';
import type { Operation } from '../../checking/history/types.js';
import { evidenceOf } from '../failures/violations.js';
import { drawCycle } from './cycle.js';
import { fit, FRAME, round } from './scales.js';
import { formatSeconds } from '../../util/format.js';

/** A checker of a user's own may list any number. */
const MAX_OPERATIONS = 40;
const LANE = 46;
/** The room that a label such as "process 12" needs, in the widest of the usual fonts. */
const LABEL = { word: 56, digit: 8 };

/**
 * A violation as lanes of processes, with a bar from each invocation to its completion. Events are
 * spaced evenly: what matters is their order, and to scale most bars would be too thin to see.
 */
export function drawViolation(violation: Violation): object {
  const { key, anomaly = '', message, operations, culprit, cycle = [] } = violation;
  const shown = operations.slice(0, MAX_OPERATIONS).sort((a, b) => a.invokeIndex - b.invokeIndex);
  const events = shown
    .flatMap(({ invokeIndex, completeIndex }) => [invokeIndex, completeIndex ?? Infinity])
    .sort((a, b) => a - b);
  const processes = [...new Set(shown.map(({ process }) => process))].sort((a, b) => a - b);
  // The lanes begin after the longest of their labels.
  const margin = Math.max(
    FRAME.left,
    ...processes.map((id) => LABEL.word + LABEL.digit * String(id).length),
  );
  const left = margin + 10;
  const x = (index = Infinity): number =>
    round(left + ((FRAME.right - left) * events.indexOf(index)) / events.length);
  const y = (process: number): number => (processes.indexOf(process) + 1) * LANE - 14;
  const bars = shown.map((operation, index) => {
    const { process, invokeIndex, completeIndex, outcome } = operation;
    const next = shown.slice(index + 1).find((other) => other.process === process);
    const room = (next ? x(next.invokeIndex) : FRAME.width) - x(invokeIndex) - 6;
    const step = cycle.findIndex((each) => each.operation.invokeIndex === invokeIndex);
    const number = step === -1 ? String(index + 1) : `T${step + 1}`;
    return {
      ...rowOf(operation),
      number,
      style: invokeIndex === culprit?.invokeIndex ? 'culprit' : outcome,
      short: fit(`${number}. ${describeCall(operation)}`, room),
      x: x(invokeIndex),
      y: y(process),
      width: round(x(completeIndex) - x(invokeIndex)),
      openEnded: outcome === 'unknown',
    };
  });
  return {
    heading: key === undefined ? 'Violation' : `Violation in key ${shortText(key)}`,
    anomaly,
    message,
    evidence: evidenceOf(violation).join('\n'),
    cycle: cycle.length > 0 && drawCycle(cycle),
    height: processes.length * LANE + 4,
    lanes: processes.map((process) => ({ process, y: y(process), margin })),
    bars,
    omitted: operations.length - shown.length,
  };
}

function rowOf(operation: Operation): object {
  const { process, replica, invokeTime, completeTime, error } = operation;
  const moment = (time?: number): string => (time === undefined ? '–' : formatSeconds(time, 4));
  return {
    process,
    call: describeCall(operation),
    replica: replica ?? '–',
    invoked: moment(invokeTime),
    completed: moment(completeTime),
    error: shortText(error ?? ''),
  };
}
