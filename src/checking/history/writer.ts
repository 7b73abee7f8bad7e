import { closeSync, openSync, writeFileSync } from 'node:fs';
import { unicodeEscape } from '../../util/printable.js';
import { HEADER } from './json.js';
import type { HistoryEvent } from './types.js';
import { lostInJson } from './values.js';

/**
 * Writes a new history in JSON Lines. Each event reaches the file before `append` returns, so a
 * killed run loses no invocation whose request was sent, and its history can still be checked.
 */
export class HistoryWriter {
  /** How much has been written. */
  bytes = 0;
  #file: number | undefined;

  /** Refuses to replace a file. */
  constructor(path: string) {
    this.#file = openSync(path, 'wx');
    this.#writeLine(HEADER);
  }

  append(event: HistoryEvent): void {
    this.#writeLine(event);
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #writeLine(record: object): void {
    if (this.#file === undefined) throw new Error('The history is closed.');
    const plain = JSON.stringify(record);
    const json = /null|\{\}/.test(plain) ? JSON.stringify(record, faithful) : plain;
    // All ASCII, so that a line torn at any byte is still text.
    const line = `${json.replace(/[\u0080-\uffff]/g, unicodeEscape)}\n`;
    try {
      writeFileSync(this.#file, line);
      this.bytes += line.length;
    } catch (error) {
      // Part of the line may be written. Only the last line may be torn, so this stays the last.
      this.close();
      throw error;
    }
  }
}

/** NaN is what a client makes of a garbled answer, and must not pass for the `null` of an absent key. */
function faithful(_: string, value: unknown): unknown {
  const lost = lostInJson(value);
  if (typeof value === 'number') return lost ?? value;
  // Another such object, as the Response that a write returns, is not meant as an answer.
  if (!(value instanceof Map || value instanceof Set)) return value;
  throw new TypeError(`a value holds ${lost}, which is not JSON. Use an array or a plain object.`);
}
