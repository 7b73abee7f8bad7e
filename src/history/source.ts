import { TestbedError } from '../host/errors.js';
import { MAX_EVENTS, MAX_LINE_LENGTH, MAX_NESTING } from './limits.js';
import { pairEvents } from './pair.js';
import type { HistoryEvent, Json, Operation } from './types.js';

const MEND = 'Mend that line: docs/checking.md describes the formats.';

/** A history file being read. It gathers the events, and knows the line that each came from. */
export class HistorySource {
  readonly events: HistoryEvent[] = [];
  readonly #eventLines: number[] = [];
  #line = 0;

  constructor(
    readonly path: string,
    readonly text: string,
  ) {}

  /** The lines that are not blank, trimmed. Errors name the one that was handed out last. */
  *lines(maxLength = MAX_LINE_LENGTH): Generator<string> {
    const { text } = this;
    for (let start = 0, number = 1; start < text.length; number++) {
      const newline = text.indexOf('\n', start);
      const end = newline === -1 ? text.length : newline;
      const line = text.slice(start, end).trim();
      start = end + 1;
      if (line === '') continue;
      this.#line = number;
      if (line.length > maxLength) {
        throw this.refuse(`it is longer than the limit of ${maxLength} characters`);
      }
      yield line;
    }
  }

  add(event: HistoryEvent): void {
    if (this.events.length === MAX_EVENTS) {
      const hint = 'Split the history by key, and check each part.';
      throw this.refuse(`it has more than the limit of ${MAX_EVENTS} events`, hint);
    }
    this.#checkValue(event.value, 0);
    this.events.push(event);
    this.#eventLines.push(this.#line);
  }

  pair(): Operation[] {
    return pairEvents(this.events, (index, problem) => this.refuseEvent(index, problem));
  }

  refuse(problem: string, hint = MEND, line = this.#line): TestbedError {
    return new TestbedError('input', `The history ${this.path}, line ${line}: ${problem}.`, hint);
  }

  refuseEvent(index: number, problem: string): TestbedError {
    return this.refuse(problem, MEND, this.#eventLines[index]);
  }

  checkDepth(depth: number): void {
    if (depth > MAX_NESTING) {
      throw this.refuse(`a value is nested deeper than the limit of ${MAX_NESTING}`);
    }
  }

  #checkValue(value: Json | undefined, depth: number): void {
    this.checkDepth(depth);
    // Two such numbers can round to one, and a wrong read would then look right.
    if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      throw this.refuse('a number is too large to compare exactly', 'Write it as a string.');
    }
    if (typeof value !== 'object' || value === null) return;
    for (const part of Object.values(value)) this.#checkValue(part, depth + 1);
  }
}
