import { inputError } from '../../util/errors.js';
import { shortText } from '../../util/printable.js';
import type { Json, Operation } from '../history/types.js';
import { isTransaction, toText } from '../history/values.js';

const MAX_STEPS = 16;

/** One line, safe for a terminal: `process 2: read → 3 (key a, replica 1, 10.2 to 14.0 ms)`. */
export function describeOperation(operation: Operation): string {
  const { process, key, replica, error } = operation;
  const details = [
    key !== undefined && `key ${shortText(key)}`,
    replica !== undefined && `replica ${replica}`,
    describeSpan(operation),
    error !== undefined && shortText(error),
  ];
  return `process ${process}: ${describeCall(operation)} (${details.filter(Boolean).join(', ')})`;
}

/** What was asked and what came of it: `write 3`, `read → 3`, `cas [3,4] → unknown`. */
export function describeCall({ f, input, output, outcome }: Operation): string {
  if (isTransaction(input) && (outcome !== 'ok' || isTransaction(output))) {
    const steps = describeSteps(outcome === 'ok' ? output : input, outcome === 'ok');
    const ending = outcome === 'ok' ? '' : ` → ${outcome === 'fail' ? 'failed' : 'unknown'}`;
    if (steps !== '') return `${shortText(f)} [${steps}]${ending}`;
  }
  const given = input !== undefined && input !== null;
  const call = given ? `${shortText(f)} ${show(input)}` : shortText(f);
  if (outcome !== 'ok') return `${call} → ${outcome === 'fail' ? 'failed' : 'unknown'}`;
  const echoed = given && JSON.stringify(output) === JSON.stringify(input);
  const silent = f !== 'read' && (echoed || output === undefined || output === null);
  return silent ? call : `${call} → ${show(output ?? null)}`;
}

/** `append 1 2, r 3 → [4,5]`. Each step is shortened by itself, so a long list hides no other. */
function describeSteps(steps: Json | undefined, answered: boolean): string {
  const all = steps as [string, Json, Json][];
  const shown = all.slice(0, MAX_STEPS).map(([f, key, value]) => {
    const step = `${shortText(f)} ${shortText(toText(key))}`;
    if (f !== 'r') return `${step} ${show(value)}`;
    return answered ? `${step} → ${show(value)}` : step;
  });
  return shown.join(', ') + (all.length > MAX_STEPS ? ', …' : '');
}

/** The error for an operation that a model does not take. `expected` says what it does take. */
export function refuseOperation(model: string, operation: Operation, expected: string): Error {
  const message = `The ${model} model cannot check ${describeOperation(operation)}: ${expected}.`;
  const hint = 'Choose the model that fits this history: docs/models.md lists their operations.';
  return inputError(message, hint);
}

/** A value as short, printable JSON. */
export function show(value: Json): string {
  return shortText(JSON.stringify(value));
}

function describeSpan({ invokeTime, completeTime, invokeIndex, completeIndex }: Operation): string {
  if (invokeTime === undefined) {
    const from = invokeIndex + 1;
    return completeIndex === undefined
      ? `from event ${from}`
      : `events ${from} to ${completeIndex + 1}`;
  }
  const from = invokeTime.toFixed(1);
  return completeTime === undefined
    ? `from ${from} ms`
    : `${from} to ${completeTime.toFixed(1)} ms`;
}
