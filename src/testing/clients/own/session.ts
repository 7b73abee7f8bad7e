import type { Json } from '../../../checking/history/types.js';
import { throwIfAborted } from '../../../util/errors.js';
import type { ServiceClient } from '../operations.js';
import type { CallContext, LeaseTerms } from '../types.js';
import type { LogLine } from './log.js';
import { excerpt } from './protocol.js';
import { OWN_OPERATIONS, REQUESTS, type OwnOperation } from './requests.js';
import type { Observer, ClientId, Transport, WatchProcess } from './types.js';

/** A client of the user's while it runs: its operations, and what it has done wrong. */
export class ClientSession<Carrier extends Transport = Transport> implements Observer {
  readonly transport: Carrier;
  /** How often it died or broke the protocol, and how it did the last time. */
  readonly crashes = { count: 0, last: '' };
  /** The first thing it did after which a history without violations proves nothing. */
  mistake: string | undefined;

  constructor(
    makeTransport: (observer: Observer) => Carrier,
    readonly log: LogLine,
    readonly watch: WatchProcess = () => undefined,
  ) {
    this.transport = makeTransport(this);
  }

  crashed(how: string): void {
    this.crashes.count++;
    this.crashes.last = how;
  }

  madeMistake(how: string): void {
    this.mistake ??= how;
  }

  /** Has it running during `work`. `signal` ends it early, which cuts short a wait for it to start. */
  async during<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    const close = (): void => void this.transport.close();
    signal?.addEventListener('abort', close);
    try {
      await this.transport.start(signal);
      return await work();
    } finally {
      signal?.removeEventListener('abort', close);
      await this.transport.close();
      throwIfAborted(signal);
    }
  }

  /** The operations of one client, without those that it is known to lack. */
  connect(clientId: ClientId, lacking: ReadonlySet<string> = new Set()): ServiceClient {
    const operation =
      (f: OwnOperation) =>
      (call: CallContext, ...args: unknown[]): Promise<unknown> =>
        this.#call(clientId, f, call, args);
    const names = OWN_OPERATIONS.filter((f) => !lacking.has(f));
    return Object.fromEntries(names.map((f) => [f, operation(f)]));
  }

  async #call(
    clientId: ClientId,
    f: OwnOperation,
    call: CallContext & LeaseTerms,
    args: unknown[],
  ): Promise<unknown> {
    const { request, answer: shape } = REQUESTS[f];
    const [key, value] = (request as (...args: unknown[]) => [string, Json])(...args);
    const { replica, signal, ttl, owner } = call;
    const asked = { f, key, value, replica, ttl, owner };
    const answer = await this.transport.ask(clientId, asked, signal);
    const { type, error = 'the client gave no reason' } = answer;
    if (type === 'fail') throw call.failure(error);
    if (type === 'unknown') throw new Error(error);
    if (type === 'unsupported') {
      this.madeMistake(`answered ${f} with unsupported, which it had not done at first`);
      throw new Error(`the client has no ${f}`);
    }
    const result = type === 'ok' ? shape.read(answer.value, value) : undefined;
    if (result !== undefined) return result;
    // Such answers could be the very ones that show a violation, so they are not merely dropped.
    const given = type === 'ok' ? JSON.stringify(answer.value) : error;
    const mistake = `answered ${f} with ${given ? excerpt(given) : 'no value'}, and must give ${shape.expected}`;
    this.madeMistake(mistake);
    throw new Error(`the client ${mistake}`);
  }
}
