import { EventEmitter } from 'node:events';
import { replicaIds } from '../../../../machines/workspace/topology.js';
import { withDeadline } from '../../../../util/wait.js';
import type { OwnOperation } from '../requests.js';
import type { Answer, ClientSetting, ClientTarget, Request } from '../types.js';
import type { Addresses } from './addresses.js';
import { answerOf, describeError } from './results.js';

export type Exports = ReadonlyMap<string, (argument: unknown) => unknown>;

interface Kept {
  connection: Promise<unknown>;
  failures: number;
}

/** The strongest first: one that closes gracefully may still send what it has queued. */
const CLOSERS = ['disconnect', 'destroy', 'close', 'end'];
/** A connection may lead to a former leader, which refuses for ever. */
const MAX_FAILURES = 3;
/** Of the time-out. Giving up on `open` before that ends makes the call a `fail`. */
const OPEN_SHARE = 0.9;

class Failure extends Error {}
const failure = (reason: unknown): Error => new Failure(describeError(reason));

/** Calls a module's operations, and keeps the connection of each client to each replica. */
export class ModuleCalls {
  readonly #kept = new Map<string, Kept>();

  constructor(
    private readonly exports: Exports,
    private readonly setting: ClientSetting,
    private readonly addresses: Addresses,
  ) {}

  async call(client: number, request: Request, signal: AbortSignal): Promise<Answer> {
    const { f, key, value, replica, ttl, owner } = request;
    const operation = this.exports.get(f);
    if (operation === undefined) return { type: 'unsupported' };
    const name = `${client} ${replica}`;
    const kept = this.#kept.get(name) ?? this.#open(name, this.#target(client, replica, signal));
    // Closed at once, so that the library does not go on sending what has timed out.
    const drop = (): void => void this.#drop(name, kept);
    signal.addEventListener('abort', drop);
    let answer: Answer;
    let called = false;
    try {
      const connection = await kept.connection;
      signal.throwIfAborted();
      const given = { key, value, connection, ttl, owner };
      const call = Object.assign(this.#target(client, replica, signal), given);
      called = true;
      answer = answerOf(f as OwnOperation, await operation(call));
    } catch (error) {
      const type = !called || error instanceof Failure ? 'fail' : 'unknown';
      answer = { type, error: describeError(error) };
    }
    kept.failures = answer.type === 'fail' ? kept.failures + 1 : 0;
    if (!called || answer.type === 'unknown' || kept.failures >= MAX_FAILURES) drop();
    return answer;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#kept].map(([name, kept]) => this.#drop(name, kept)));
  }

  #open(name: string, target: ClientTarget): Kept {
    const opening = Promise.resolve(target).then(this.exports.get('open') ?? (() => undefined));
    const timeoutMs = OPEN_SHARE * this.setting.timeoutMs;
    const onTimeout = (): Error => {
      void this.#close(opening);
      return new Error('open did not return in time');
    };
    const kept = { connection: withDeadline(opening, { timeoutMs, onTimeout }), failures: 0 };
    const watch = (connection: unknown): void => {
      // A pool that all clients share would gather a listener for each `open`.
      if (!(connection instanceof EventEmitter) || connection.listenerCount('error') > 0) return;
      connection.on('error', () => void this.#drop(name, kept));
    };
    kept.connection.then(watch, () => undefined);
    this.#kept.set(name, kept);
    return kept;
  }

  async #drop(name: string, kept: Kept): Promise<void> {
    if (this.#kept.get(name) !== kept) return;
    this.#kept.delete(name);
    await this.#close(kept.connection);
  }

  async #close(opening: Promise<unknown>): Promise<void> {
    // The call has reported why it did not open.
    const connection = await opening.catch(() => undefined);
    if (connection === undefined) return;
    const methods = Object(connection) as Record<string, (() => unknown) | undefined>;
    const method = CLOSERS.find((each) => typeof methods[each] === 'function') ?? '';
    const close = this.exports.get('close');
    try {
      await (close ? close(connection) : methods[method]?.());
    } catch (error) {
      process.stderr.write(`[closing a connection failed: ${describeError(error)}]\n`);
    }
  }

  #target(client: number, replica: number, signal: AbortSignal): ClientTarget {
    const { map } = this.addresses;
    const { args, replicas } = this.setting;
    // Found when they are used, so that a module that maps its own ports needs no clientPort.
    return {
      client,
      replica,
      args,
      map,
      failure,
      signal,
      get host() {
        return map(replica).host;
      },
      get port() {
        return map(replica).port;
      },
      get address() {
        return map(replica).address;
      },
      get replicas() {
        return replicaIds(replicas).map((id) => map(id));
      },
    };
  }
}
