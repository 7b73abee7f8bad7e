import { TestbedError } from '../host/errors.js';
import { dqlite } from '../clients/dqlite.js';
import { etcd } from '../clients/etcd.js';
import { KeyWindow } from './keys.js';
import type { Call, CallContext, Client, ClientContext, RunContext, Workload } from './types.js';

/** Reads, writes and, where the service has it, compare-and-set. No value is written twice. */
export const register: Workload = {
  name: 'register',
  check: 'register',
  protocols: ['etcd', 'dqlite'],
  options: { reads: 'linearizable' },
  start(run) {
    const registers = new Registers(run);
    return (client) => clientOf(registers, client);
  },
};

interface Store {
  get(call: CallContext, key: string, serializable: boolean): Promise<string | null>;
  put(call: CallContext, key: string, value: string): Promise<void>;
  swap?(call: CallContext, key: string, expected: string, next: string): Promise<boolean>;
}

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

function clientOf(registers: Registers, { id, random }: ClientContext): Client {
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
      if (!awaitingWrite) return registers.read(target.key, serializable);
      return registers.change(target, random() < 0.4, () => (awaitingWrite = false));
    },
    finalRead: (key) => registers.read(key, false),
  };
}

/** What the clients of one run share. */
class Registers {
  readonly window: KeyWindow<Register>;
  readonly serializable: boolean;
  /** How many writes have succeeded. */
  acknowledged = 0;
  readonly #store: Store;
  #values = 0;

  constructor({ protocol, clients, options: { reads = '' } }: RunContext) {
    const choices = protocol === 'etcd' ? ['linearizable', 'serializable'] : ['linearizable'];
    if (!choices.includes(reads)) {
      const hint = `Give ${choices.map((choice) => `reads=${choice}`).join(' or ')}.`;
      throw new TestbedError('input', `${protocol} has no "${reads}" reads.`, hint);
    }
    this.serializable = reads === 'serializable';
    this.#store = protocol === 'etcd' ? etcd : dqlite;
    this.window = new KeyWindow(clients, OPERATIONS_PER_KEY, (number) => ({ key: `r${number}` }));
  }

  read(key: string, serializable: boolean): Call {
    const send: Call['send'] = async (call) => {
      const text = await this.#store.get(call, key, serializable);
      // Text that we cannot have written stays text, for the checker to object to.
      return text !== null && /^[1-9]\d{0,14}$/.test(text) ? Number(text) : text;
    };
    return { f: 'read', key, send };
  }

  /** A write, or a compare-and-set if that is wanted and possible. */
  change(target: Register, compare: boolean, onAnswer: () => void): Call {
    const { key, latest } = target;
    const value = ++this.#values;
    const expected = compare && this.#store.swap ? latest : undefined;
    const send: Call['send'] = async (call) => {
      const swapped = await (expected === undefined
        ? this.#store.put(call, key, String(value))
        : this.#store.swap?.(call, key, String(expected), String(value)));
      onAnswer();
      if (swapped === false) throw call.failure('the comparison did not match');
      target.latest = value;
      this.acknowledged++;
    };
    return expected === undefined
      ? { f: 'write', key, value, send }
      : { f: 'cas', key, value: [expected, value], send };
  }
}
