import { defineWorkload, wantsStaleReads, type ClientWith } from './define.js';
import { KeyWindow } from './key-window.js';
import type { Call, Client, ClientContext, RunContext } from './types.js';

/** Reads, writes and, where the service has it, compare-and-set. No value is written twice. */
export const register = defineWorkload({
  name: 'register',
  check: 'register',
  needs: ['read', 'write'],
  options: { reads: 'linearizable' },
  start(run) {
    const registers = new Registers(run);
    return (client, store) => clientOf(registers, store, client);
  },
});

type Store = ClientWith<'read' | 'write'>;

interface Register {
  key: string;
  /** The value of the last acknowledged write, which a compare-and-set has a fair chance with. */
  latest?: number;
}

const OPERATIONS_PER_KEY = 200;

/**
 * A client whose write got nowhere only reads for a while. If the others' writes get through, it is
 * probably cut off, and its reads are the ones that can be stale. If not, the clients try again
 * in turn, so that they are not all waiting for a time-out when an election ends.
 */
const READ_ONLY_MS = { alone: 6000, inTurn: [200, 900, 1600, 2300, 3000] };

function clientOf(registers: Registers, store: Store, { id, random }: ClientContext): Client {
  const { alone, inTurn } = READ_ONLY_MS;
  let awaitingWrite = false;
  let stall = { since: -Infinity, acknowledged: 0 };
  return {
    next({ now }) {
      const { acknowledged, window, serializable } = registers;
      if (awaitingWrite) stall = { since: now, acknowledged };
      const rest = acknowledged > stall.acknowledged ? alone : (inTurn[id % inTurn.length] ?? 0);
      const target = window.draw(random);
      awaitingWrite = now >= stall.since + rest && random() < 0.5;
      if (!awaitingWrite) return registers.read(store, target.key, serializable);
      return registers.change(store, target, random() < 0.4, () => (awaitingWrite = false));
    },
    finalRead: (key) => registers.read(store, key, false),
  };
}

/** What the clients of one run share. */
class Registers {
  readonly window: KeyWindow<Register>;
  readonly serializable: boolean;
  /** How many writes have succeeded. */
  acknowledged = 0;
  #values = 0;

  constructor(run: RunContext) {
    this.serializable = wantsStaleReads(run, 'staleRead');
    const make = (number: number): Register => ({ key: `r${number}` });
    this.window = new KeyWindow(run.clients, OPERATIONS_PER_KEY, make);
  }

  read(store: Store, key: string, serializable: boolean): Call {
    const read = (serializable && store.staleRead) || store.read;
    const send: Call['send'] = async (call) => {
      const text = await read(call, key);
      // Text that we cannot have written stays text, for the checker to object to.
      return text !== null && /^[1-9]\d{0,14}$/.test(text) ? Number(text) : text;
    };
    return { f: 'read', key, send };
  }

  /** A write, or a compare-and-set if that is wanted and possible. */
  change(store: Store, target: Register, compare: boolean, onAnswer: () => void): Call {
    const { key, latest } = target;
    const value = ++this.#values;
    const expected = compare && store.cas ? latest : undefined;
    const send: Call['send'] = async (call) => {
      const swapped = await (expected === undefined
        ? store.write(call, key, String(value))
        : store.cas?.(call, key, String(expected), String(value)));
      onAnswer();
      // The model requires of a refusal that the register held another value.
      if (swapped === false) return false;
      target.latest = value;
      this.acknowledged++;
      return undefined;
    };
    return expected === undefined
      ? { f: 'write', key, value, send }
      : { f: 'cas', key, value: [expected, value], send };
  }
}
