// Some clients record a change with no argument, and the value only with the answer, as when the
// service or the client chooses it during the call: `write nil`, then `ok write "alpha"`.
import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from '../history/types.js';
import { canonical, isMap, isPair, isTransaction } from '../history/values.js';
import type { ModelName } from './table.js';
import type { Budget, CheckResult, Violation } from './types.js';

interface Shape {
  /** Whether the invocation leaves out a value. It may also mean null. */
  hasGap: (operation: Operation) => boolean;
  /** The invocation's value with the gaps filled from the answer, if that has what is missing. */
  fill: (operation: Operation) => Json | undefined;
}

const isAbsent = (value: Json | undefined): value is null | undefined => (value ?? null) === null;
/** What a service answers when it only agrees. */
const isAcknowledgement = (value: Json | undefined): boolean =>
  value === true || (typeof value === 'string' && /^ok$/i.test(value));

function changes(...names: string[]): Shape {
  return {
    hasGap: ({ f, input }) => isAbsent(input) && names.includes(f),
    fill: ({ output }) => (isAbsent(output) || isAcknowledgement(output) ? undefined : output),
  };
}

const REGISTER: Shape = {
  hasGap: ({ f, input }) =>
    f !== 'read' &&
    (isAbsent(input) || (isPair(input) && input[1] === null && (f === 'cas' || input[0] === null))),
  fill(operation) {
    const { f, input, output } = operation;
    if (f === 'write' && isAbsent(input)) return changes().fill(operation);
    if (!isPair(output) || output[1] === null) return undefined;
    // [version value], whose version is never in the invocation.
    if (f === 'write' || (isPair(output[1]) && isPair(input) && input[0] === null)) {
      return [null, output[1]];
    }
    const expected = isPair(input) ? input[0] : null;
    return expected === null || canonical(expected) === canonical(output[0]) ? output : undefined;
  },
};

const isEmptyWrite = (step: Json): boolean =>
  Array.isArray(step) && step[2] === null && step[0] !== 'r' && step[0] !== 'read';

const TRANSACTIONS: Shape = {
  hasGap: ({ input }) => isAbsent(input) || (Array.isArray(input) && input.some(isEmptyWrite)),
  fill({ input, output }) {
    if (!isTransaction(output)) return undefined;
    const answers = output as Json[][];
    if (!Array.isArray(input)) return answers;
    const late = (step: Json, index: number): boolean =>
      isEmptyWrite(step) && !isAbsent(answers[index]?.[2]);
    if (!input.some(late)) return undefined;
    return input.map((step, index) =>
      late(step, index) ? (step as Json[]).with(2, answers[index]?.[2] ?? null) : step,
    );
  },
};

/** In the other models an answer means something else, such as a revision or a token. */
const SHAPES: Partial<Record<ModelName, Shape>> = {
  register: REGISTER,
  set: changes('add', 'remove'),
  counter: changes('add'),
  'list-append': TRANSACTIONS,
  'rw-register': TRANSACTIONS,
};

type Check = (operations: readonly Operation[], budget: Budget) => Promise<CheckResult>;

/** Makes a built-in model take a value from the answer where the invocation has none. */
export function withLateValues(name: ModelName, check: Check): Check {
  const shape = SHAPES[name];
  if (!shape) return check;
  return async (operations, budget) => {
    const valueOf = lateValuesIn(operations, shape);
    const isLate = (each: Operation): boolean =>
      each.outcome !== 'fail' && shape.hasGap(each) && valueOf(each) !== undefined;
    if (!operations.some(isLate)) return check(operations, budget);
    if (name === 'register' && operations.some(answersWithOtherValue)) {
      return check(operations, budget);
    }
    const { filled, valueless } = fillGaps(operations, shape, valueOf);
    return unlessExplained(await check(filled, budget), valueless, shape === TRANSACTIONS);
  };
}

/** Then the answers are something else, such as revisions, and a write of null is just that. */
function answersWithOtherValue({ f, input, output, outcome }: Operation): boolean {
  if (f !== 'write' || outcome !== 'ok' || isAbsent(input) || isAbsent(output)) return false;
  if (isPair(input) && input[0] === null) return false;
  return !isAcknowledgement(output) && canonical(input) !== canonical(output);
}

/** A call that did not succeed may have an error in place of its value, such as `:timed-out`. */
function lateValuesIn(operations: readonly Operation[], shape: Shape): Shape['fill'] {
  let read: Set<string> | undefined;
  return (operation) => {
    const { outcome, output } = operation;
    if (outcome === 'ok') return shape.fill(operation);
    const isError =
      typeof output === 'string' ? !(read ??= stringsRead(operations)).has(output) : isMap(output);
    return isError ? undefined : shape.fill(operation);
  };
}

function stringsRead(operations: readonly Operation[]): Set<string> {
  const read = new Set<string>();
  for (const { f, output, outcome } of operations) {
    if (f !== 'read' || outcome !== 'ok') continue;
    for (const part of [output].flat()) {
      if (typeof part !== 'string' || read.has(part)) continue;
      reserveHeap(64);
      read.add(part);
    }
  }
  return read;
}

/** `valueless` are the changes of unknown outcome whose value never came. They are left out. */
function fillGaps(
  operations: readonly Operation[],
  { hasGap }: Shape,
  valueOf: Shape['fill'],
): { filled: Operation[]; valueless: Operation[] } {
  const filled: Operation[] = [];
  const valueless: Operation[] = [];
  for (const operation of operations) {
    reserveHeap(400);
    const isWhole = !hasGap(operation);
    const input = isWhole ? undefined : valueOf(operation);
    if (input !== undefined) filled.push({ ...operation, input });
    else if (isWhole || operation.outcome === 'ok') filled.push(operation);
    else if (operation.outcome === 'unknown') valueless.push(operation);
  }
  return { filled, valueless };
}

/** A change that may have had any value may account for what looks like a violation after it. */
function unlessExplained(
  result: CheckResult,
  valueless: readonly Operation[],
  acrossKeys: boolean,
): CheckResult {
  if (result.verdict !== 'invalid' || valueless.length === 0) return result;
  const mayExplain = ({ key, anomaly = '', operations }: Violation): boolean => {
    const end = operations.reduce(
      (last, each) => Math.max(last, each.completeIndex ?? Infinity),
      0,
    );
    // No add takes an element away.
    const isMissing = anomaly === 'lost-element' || anomaly === 'stale-element';
    return valueless.some(
      (each) =>
        (acrossKeys || each.key === key) &&
        each.invokeIndex < end &&
        !(isMissing && each.f === 'add'),
    );
  };
  const violations = result.violations.filter((each) => !mayExplain(each));
  if (violations.length > 0) return { ...result, violations };
  const reason =
    'A change of unknown outcome has no recorded value, and may explain what looks like a violation. Record the value with the invocation.';
  return { verdict: 'unknown', reason, violations };
}
