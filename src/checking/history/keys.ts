import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from './types.js';
import { toText } from './values.js';

/** Begins the name of a key that is not a string, until the whole file has been read. */
const MARK = '\0';

/**
 * An operation's key is text, and the keys 1 and "1" are two keys. Where a file has both, the string
 * keeps its quotes. That is known only at the end, so until then the other has a provisional name.
 */
export class KeyNames {
  readonly #provisional = new Map<string | number, string>();

  nameOf(key: Json): string {
    if (typeof key === 'string') return key;
    const identity = typeof key === 'number' ? key : toText(key);
    let name = this.#provisional.get(identity);
    if (name === undefined) {
      reserveHeap(400);
      this.#provisional.set(identity, (name = `${MARK}${identity}`));
    }
    return name;
  }

  /** Whether `name` is that of the key, or the key as text. */
  isNameOf(name: string, key: Json): boolean {
    return name === toText(key) || name === MARK + toText(key);
  }

  /** Gives the keys their final names. */
  settle(operations: readonly Operation[]): void {
    if (this.#provisional.size === 0) return;
    reserveHeap(150 * this.#provisional.size);
    const names = new Map<string, string>();
    for (const [identity, name] of this.#provisional) names.set(name, `${identity}`);
    for (const operation of operations) {
      const { key } = operation;
      if (key !== undefined) operation.key = names.get(key) ?? quotedIfTaken(key, names);
    }
  }
}

function quotedIfTaken(key: string, names: ReadonlyMap<string, string>): string {
  // A key that has quotes of its own must not become the same as one that gets them here.
  const bare = key.startsWith('"') ? key.replace(/^["\\]+|["\\]+$/g, '') : key;
  return names.has(MARK + key) || names.has(MARK + bare) ? JSON.stringify(key) : key;
}
