import { inputError, TestbedError } from '../../util/errors.js';
import { reserveHeap } from '../../util/heap.js';
import { lineAt } from '../../util/text.js';
import { EdnNames } from './edn-names.js';
import { KeyNames } from './keys.js';
import { HEAP_PER_CHARACTER, MAX_EVENTS, MAX_NESTING } from './limits.js';
import type { ReadOptions } from './options.js';
import { reconcileTimes } from './order.js';
import { Pairing } from './pair.js';
import { inProcessOrder, type PlacedEvent } from './process-order.js';
import { TimeOrder } from './time-order.js';
import type { HistoryEvent, Json, Operation } from './types.js';

const FIX = 'Fix that line: docs/histories.md describes the formats.';
const EITHER_FIX = `${FIX} If the lines are not in real-time order, give --order time.`;
const OWN_PROCESS = 'Give each client its own process number, and check one test at a time.';
const CHARACTERS_PER_RESERVATION = 2 ** 17;

/** `ours` has our header, `json` has none, and `jepsen-json` has what only Jepsen writes. A log is `edn`. */
export type Dialect = 'ours' | 'json' | 'jepsen-json' | 'edn';

export interface SourceOptions extends ReadOptions {
  /** The model is the user's, so its values need not have the shapes of ours. */
  anyShape?: boolean;
  /** A value that an answer may hold although no operation wrote it. */
  initial?: Json;
  /** See `EdnNames`. */
  quoted?: ReadonlySet<string>;
}

/** The text ends in the middle of a value. */
export class CutOff extends TestbedError {}

/** A history file being read. It pairs the events, and knows where each one began. */
export class HistorySource {
  /** Where in the text the current event begins. Errors name its line. */
  offset = 0;
  hasOrderedTies = false;
  readonly keys = new KeyNames();
  readonly ednNames: EdnNames;
  readonly #pairing = new Pairing((problem) => this.refuse(problem, this.#pairingHint()));
  readonly #offsets: number[] = [];
  /** With `order: 'time'`, events are paired only once all have been read. */
  #waiting: PlacedEvent[] | undefined;
  readonly #unordered = new Set<Operation>();
  /** Completions that have a key, although their invocations have none. */
  readonly #lateKeys: { operation: Operation; key: string }[] = [];
  #lastTime = -Infinity;
  #lastAnswerTime = NaN;
  #timesGoBack = false;
  #reservedTo = 0;

  constructor(
    readonly path: string,
    readonly text: string,
    readonly options: SourceOptions = {},
    readonly warnings: string[] = [],
  ) {
    this.ednNames = new EdnNames(options.quoted);
    if (options.order === 'time') this.#waiting = [];
  }

  /** A source for another form of the text, which has the same lines. */
  withText(text: string): HistorySource {
    return new HistorySource(this.path, text, this.options, this.warnings);
  }

  get operations(): readonly Operation[] {
    return this.#pairing.operations;
  }

  get eventCount(): number {
    return this.#waiting?.length ?? this.#pairing.count;
  }

  add(event: HistoryEvent): void {
    const { type, value, time } = event;
    if (this.eventCount === MAX_EVENTS) {
      const hint = 'Split the history by key, and check each part.';
      throw this.refuse(`it has more than the limit of ${MAX_EVENTS} events`, hint);
    }
    if (this.offset > this.#reservedTo) this.reserveFrom(this.offset);
    // The value of any other completion is ignored, and often an exception.
    if (type === 'invoke' || type === 'ok') this.#checkValue(value, 0);
    else if (!isShallow(value, MAX_NESTING)) throw this.tooDeep();
    if (this.#waiting) return void this.#waiting.push(this.#placed(event));
    if (time !== undefined) this.#noteTime(type, time);
    this.#pairEvent(event);
  }

  /** Makes sure that the heap has room for the next part of the text. Returns where that part ends. */
  reserveFrom(offset: number): number {
    const length = Math.min(CHARACTERS_PER_RESERVATION, this.text.length - offset);
    // Lists and maps grow by being copied: ours of the events, and those within a long event.
    reserveHeap(HEAP_PER_CHARACTER * length + 48 * this.eventCount + 16 * (offset - this.offset));
    this.#reservedTo = offset + length;
    return this.#reservedTo;
  }

  /** Called once all events have been added. */
  pair(): void {
    if (!this.#waiting) return;
    const events = inProcessOrder(this.#waiting);
    this.#waiting = undefined;
    const ambiguous: Operation[] = [];
    for (const event of events) {
      reserveHeap(200);
      this.offset = event.offset;
      const operation = this.#pairEvent(event);
      if (event.isUnordered) this.#unordered.add(operation);
      if (event.isAmbiguous) ambiguous.push(operation);
    }
    for (const operation of ambiguous) {
      Object.assign(operation, { outcome: 'unknown', output: undefined });
    }
    if (ambiguous[0] === undefined) return;
    const line = this.lineOfEvent(ambiguous[0].invokeIndex);
    this.warnings.push(
      `The outcomes of ${ambiguous.length} calls, such as that of line ${line}, were taken as unknown. Their process has several events at one time, and nothing shows which completion belongs to which. Keep the lines of each process in their order.`,
    );
  }

  /** The operations, in order of invocation. Events cannot be named after this. */
  finish(): { operations: Operation[]; timeOrder: TimeOrder | undefined } {
    const { operations } = this.#pairing;
    this.#checkLateKeys();
    this.keys.settle(operations);
    if (this.#timesGoBack) reconcileTimes(this, operations);
    if (this.options.order !== 'time') return { operations, timeOrder: undefined };
    const timeOrder = new TimeOrder(operations, this.#unordered);
    return { operations: timeOrder.number(0), timeOrder };
  }

  /** Whether the current event begins a last line that has no newline, as a killed writer leaves it. */
  isAtLastLine(): boolean {
    const start = this.text.lastIndexOf('\n') + 1;
    return start > 0 && start <= this.offset && this.text.slice(start, this.offset).trim() === '';
  }

  passOverLastLine(offset = this.offset): void {
    this.warnings.push(
      `Line ${lineAt(this.text, offset)} of ${this.path} was passed over, because it has no newline and seems to be cut off. If it is whole, add the newline.`,
    );
  }

  refuse(problem: string, hint = FIX, offset = this.offset): TestbedError {
    const message = `The history ${this.path}, line ${lineAt(this.text, offset)}: ${problem}.`;
    return inputError(message, hint);
  }

  refuseEvent(index: number, problem: string, hint = FIX): TestbedError {
    return this.refuse(problem, hint, this.#offsets[index]);
  }

  cutOff(): TestbedError {
    const hint = 'Check that the file was copied whole, and that its brackets and quotes match.';
    return new CutOff('input', this.refuse('it ends in the middle of a value').message, hint);
  }

  tooDeep(): TestbedError {
    return this.refuse(`a value is nested deeper than the limit of ${MAX_NESTING}`);
  }

  lineOfEvent(index: number): number {
    return lineAt(this.text, this.#offsets[index] ?? 0);
  }

  #pairEvent(event: HistoryEvent): Operation {
    const { key } = event;
    const operation = this.#pairing.add(event);
    if (key !== undefined && operation.key === undefined) this.#lateKeys.push({ operation, key });
    this.#offsets.push(this.offset);
    return operation;
  }

  #pairingHint(): string {
    if (this.options.order === 'time') return OWN_PROCESS;
    return this.#lastTime === -Infinity ? FIX : EITHER_FIX;
  }

  #noteTime(type: HistoryEvent['type'], time: number): void {
    if (time < this.#lastTime) this.#timesGoBack = true;
    this.#lastTime = time;
    if (type === 'ok') this.#lastAnswerTime = time;
    else if (type === 'invoke' && time === this.#lastAnswerTime) this.hasOrderedTies = true;
  }

  #placed({ process, type, f, key, value, time, replica, error }: HistoryEvent): PlacedEvent {
    if (time === undefined) {
      const hint = 'Give every event a time, or leave out --order time. A log of Jepsen has none.';
      throw this.refuse('it has no time, which --order time needs', hint);
    }
    const { offset } = this;
    return {
      process,
      type,
      f,
      key,
      value,
      time,
      replica,
      error,
      offset,
      isUnordered: false,
      isAmbiguous: false,
    };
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
