import { inputError, TestbedError } from '../../util/errors.js';
import { MAX_EVENTS, MAX_NESTING } from './limits.js';
import { reconcileTimes } from './order.js';
import { Pairing } from './pair.js';
import type { HistoryEvent, Json, Operation } from './types.js';

const FIX = 'Fix that line: docs/histories.md describes the formats.';

/** A history file being read. It pairs the events as they come, and knows where each one began. */
export class HistorySource {
  /** Where in the text the current event begins. Errors name its line. */
  offset = 0;
  readonly #pairing = new Pairing((problem) => this.refuse(problem));
  readonly #offsets: number[] = [];
  /** Completions that have a key, although their invocations have none. */
  readonly #lateKeys: { operation: Operation; key: string }[] = [];
  #lastTime = -Infinity;
  #timesGoBack = false;

  constructor(
    readonly path: string,
    readonly text: string,
  ) {}

  get operations(): readonly Operation[] {
    return this.#pairing.operations;
  }

  get eventCount(): number {
    return this.#pairing.count;
  }

  add(event: HistoryEvent): void {
    const { type, key, value, time } = event;
    if (this.#offsets.length === MAX_EVENTS) {
      const hint = 'Split the history by key, and check each part.';
      throw this.refuse(`it has more than the limit of ${MAX_EVENTS} events`, hint);
    }
    // The value of any other completion is ignored, and often an exception.
    if (type === 'invoke' || type === 'ok') this.#checkValue(value, 0);
    else if (!isShallow(value, MAX_NESTING)) throw this.tooDeep();
    const operation = this.#pairing.add(event);
    if (key !== undefined && operation.key === undefined) this.#lateKeys.push({ operation, key });
    this.#offsets.push(this.offset);
    if (time === undefined) return;
    if (time < this.#lastTime) this.#timesGoBack = true;
    this.#lastTime = time;
  }

  /** The operations, in order of invocation. Events cannot be named after this. */
  finish(): Operation[] {
    const { operations } = this.#pairing;
    this.#checkLateKeys();
    if (this.#timesGoBack) reconcileTimes(this, operations);
    return operations;
  }

  refuse(problem: string, hint = FIX, offset = this.offset): TestbedError {
    const message = `The history ${this.path}, line ${this.#lineAt(offset)}: ${problem}.`;
    return inputError(message, hint);
  }

  refuseEvent(index: number, problem: string, hint = FIX): TestbedError {
    return this.refuse(problem, hint, this.#offsets[index]);
  }

  cutOff(): TestbedError {
    const hint = 'Check that the file was copied whole, and that its brackets and quotes match.';
    return this.refuse('it ends in the middle of a value', hint);
  }

  tooDeep(): TestbedError {
    return this.refuse(`a value is nested deeper than the limit of ${MAX_NESTING}`);
  }

  lineOfEvent(index: number): number {
    return this.#lineAt(this.#offsets[index] ?? 0);
  }

  /** Only an invocation's key counts, so several keys would be checked as one. */
  #checkLateKeys(): void {
    const late = this.#lateKeys.filter(({ operation }) => operation.key === undefined);
    const [first] = late;
    if (first === undefined) return;
    const hasOneKey =
      late.every(({ key }) => key === first.key) &&
      this.operations.every(({ key }) => key === undefined);
    if (hasOneKey) return;
    const problem = 'it has a key, and its invocation has none';
    throw this.refuseEvent(first.operation.completeIndex ?? 0, problem);
  }

  #lineAt(offset: number): number {
    let line = 1;
    for (let at = -1; (at = this.text.indexOf('\n', at + 1)) !== -1 && at < offset;) line++;
    return line;
  }

  #checkValue(value: Json | undefined, depth: number): void {
    if (typeof value === 'number') {
      // Two such numbers can round to one, and a wrong read would then look right.
      if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return;
      const problem = Number.isNaN(value)
        ? 'a value is NaN'
        : 'a number is too large to compare exactly';
      throw this.refuse(problem, 'Write it as a string.');
    }
    if (typeof value !== 'object' || value === null) return;
    if (depth >= MAX_NESTING) throw this.tooDeep();
    const parts = Array.isArray(value) ? value : Object.values(value);
    for (let index = 0; index < parts.length; index++) this.#checkValue(parts[index], depth + 1);
  }
}

export function isShallow(value: Json | undefined, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return levels > 0 && Object.values(value).every((part) => isShallow(part, levels - 1));
}
