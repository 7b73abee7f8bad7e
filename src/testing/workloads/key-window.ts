import { between, type Random } from '../../util/random.js';

/** So that clients often meet on a key. */
export function keysFor(clients: number): number {
  return Math.ceil(clients / 2);
}

/**
 * The few keys that the clients contend for at any time. Each is replaced by a new one after some
 * use, since the cost of checking a key grows with the writes to it that were never answered.
 */
export class KeyWindow<Key> {
  readonly #slots: { key: Key; uses: number }[] = [];
  #made = 0;

  constructor(
    private readonly size: number,
    private readonly maxUses: number,
    private readonly make: (number: number) => Key,
  ) {}

  /** One of the keys in use. With `uses` at 0, drawing it does not count as a use. */
  draw(random: Random, uses = 1): Key {
    const index = between(0, this.size - 1, random);
    let slot = this.#slots[index];
    if (slot === undefined || slot.uses >= this.maxUses) {
      slot = this.#slots[index] = { key: this.make(++this.#made), uses: 0 };
    }
    slot.uses += uses;
    return slot.key;
  }
}
