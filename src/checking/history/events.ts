import { shortText } from '../../util/printable.js';
import { didYouMean } from '../../util/suggest.js';
import { MAX_NESTING } from './limits.js';
import { isShallow, type HistorySource } from './source.js';
import type { HistoryEvent, Json } from './types.js';
import { isTransaction, toText } from './values.js';

const MAX_LOOK_ALIKES = 1000;

/** One entry of a file, as JSON or EDN has it. */
export type Entry = Partial<Record<string, Json>>;

/** Our types of event and Jepsen's, by their names here. */
export function eventTypeOf(name: unknown): HistoryEvent['type'] | undefined {
  if (name === 'invoke' || name === 'ok' || name === 'fail' || name === 'unknown') return name;
  return name === 'info' ? 'unknown' : undefined;
}

/** Validates entries, and adds those of clients to the history. */
export class EntryReader {
  /** Whether anything was seen that only Jepsen writes: an index, `info` or the nemesis. */
  hasJepsenMarks = false;
  /** The error for the first field that is not one of ours. Jepsen's entries may have any. */
  strayField: Error | undefined;
  readonly #lookAlikes = new Map<string, string | undefined>();
  #lastIndex = -Infinity;
  /** By process, the index of its last invocation. */
  readonly #ownIndexes = new Map<number, number>();

  /** `prefix` is what the format writes before the name of a field. */
  constructor(
    readonly source: HistorySource,
    readonly prefix: '' | ':',
  ) {}

  add(entry: Entry): void {
    const { source, prefix } = this;
    const { process, key, value, time, replica, error, index } = entry;
    if (index !== undefined || entry.type === 'info') this.hasJepsenMarks = true;
    if (typeof process === 'string' && (process === 'nemesis' || entry.type === 'info')) {
      this.hasJepsenMarks = true;
      return;
    }
    for (const name in entry) if (!isOurs(name)) this.#checkStray(name, entry);
    const type = eventTypeOf(entry.type);
    if (typeof process !== 'number' || !Number.isSafeInteger(process)) {
      throw this.#refuse('process', `a whole number or ${prefix}nemesis`);
    }
    if (!type)
      throw this.#refuse(
        'type',
        `${prefix}invoke, ${prefix}ok, ${prefix}fail, ${prefix}info or ${prefix}unknown`,
      );
    // Elle's histories may leave out the f of a transaction.
    const f = entry.f ?? (type !== 'invoke' || isTransaction(value) ? 'txn' : undefined);
    if (typeof f !== 'string') throw this.#refuse('f', prefix ? 'a keyword' : 'a string');
    if (
      value === undefined &&
      type === 'ok' &&
      f === 'read' &&
      prefix &&
      !source.options.anyShape
    ) {
      throw source.refuse('a read that is :ok needs a :value');
    }
    if (typeof index === 'number' && time === undefined) this.#checkIndex(index);
    else if (typeof index === 'number' && type === 'invoke') this.#checkOwnIndex(process, index);
    if (typeof key === 'number' && !Number.isSafeInteger(key)) {
      throw this.#refuse('key', 'a string, or a whole number small enough to compare exactly');
    }
    source.add({
      process,
      type,
      f,
      key: typeof key === 'string' || key === undefined ? key : this.#nameOfKey(key),
      // To Clojure, a field that is absent is nil.
      value: prefix ? (value ?? null) : value,
      time: this.#timeOf(time),
      replica: Number.isInteger(replica) ? (replica as number) : this.#noReplica(replica),
      error: this.#textOf(error),
    });
  }

  #nameOfKey(key: Json): string | undefined {
    if (!isShallow(key, MAX_NESTING)) throw this.source.tooDeep();
    return key === null ? undefined : this.source.keys.nameOf(key);
  }

  #textOf(value: Json | undefined): string | undefined {
    if (typeof value === 'string' || value === undefined) return value;
    if (!isShallow(value, MAX_NESTING)) throw this.source.tooDeep();
    return value === null ? undefined : toText(value);
  }

  /** EDN's reader keeps a very large integer as its digits. */
  #timeOf(time: Json | undefined): number | undefined {
    if (time === undefined || time === null) return undefined;
    if (typeof time === 'number' && Number.isFinite(time)) return time;
    if (typeof time === 'string' && /^\d{16,30}$/.test(time)) return Number(time);
    if (this.prefix) return undefined;
    throw this.#refuse('time', 'a number');
  }

  #noReplica(replica: Json | undefined): undefined {
    if (replica === undefined || replica === null) return;
    this.strayField ??= this.#refuse('replica', 'a whole number');
  }

  #checkIndex(index: number): void {
    if (index < this.#lastIndex) {
      const problem = `its index ${index} comes after ${this.#lastIndex}, so the lines are not in real-time order`;
      throw this.source.refuse(
        problem,
        'If the file holds several tests, check each by itself. Otherwise sort the events by index, or remove the indexes.',
      );
    }
    this.#lastIndex = index;
  }

  /** Where times give the order, clients may each count their own events. But none begins again. */
  #checkOwnIndex(process: number, index: number): void {
    if (this.source.options.order === 'time') return;
    const last = this.#ownIndexes.get(process) ?? index;
    this.#ownIndexes.set(process, index);
    if (index >= last) return;
    throw this.source.refuse(
      `its index ${index} comes after ${last} in process ${process}, so the file holds more than one test or is not in real-time order`,
      'If it holds several tests, check each by itself. Otherwise give --order time, or remove the indexes.',
    );
  }

  /** A misspelt `key` or `value` would change the verdict silently, in any format. */
  #checkStray(name: string, entry: Entry): void {
    if (!this.#lookAlikes.has(name)) {
      if (this.#lookAlikes.size === MAX_LOOK_ALIKES) this.#lookAlikes.clear();
      this.#lookAlikes.set(
        name,
        // A plural is a word of its own.
        ['key', 'value'].find((field) => name !== `${field}s` && didYouMean(name, [field])),
      );
    }
    const meant = this.#lookAlikes.get(name);
    const misspelt = meant !== undefined && entry[meant] === undefined;
    if (this.strayField && !misspelt) return;
    const problem = `it has the unknown field "${shortText(name)}"`;
    if (misspelt)
      throw this.source.refuse(problem, `Rename it to ${this.prefix}${meant}, or remove it.`);
    this.strayField = this.source.refuse(problem, 'Remove it: docs/histories.md lists the fields.');
  }

  #refuse(field: string, expected: string): Error {
    return this.source.refuse(`${this.prefix}${field} must be ${expected}`);
  }
}

function isOurs(name: string): boolean {
  switch (name) {
    case 'process':
    case 'type':
    case 'f':
    case 'key':
    case 'value':
    case 'time':
    case 'replica':
    case 'error':
      return true;
    default:
      return false;
  }
}
