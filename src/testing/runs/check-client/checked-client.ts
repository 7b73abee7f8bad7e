import { randomBytes } from 'node:crypto';
import { inspect, isDeepStrictEqual } from 'node:util';
import { messageOf, throwIfAborted } from '../../../util/errors.js';
import { formatDuration } from '../../../util/quantities.js';
import { sleep } from '../../../util/wait.js';
import type { Operations, ServiceClient } from '../../clients/operations.js';
import type { Arguments, OwnOperation, Result } from '../../clients/own/requests.js';
import type { ClientSession } from '../../clients/own/session.js';
import { CallFailed } from '../connections.js';

/** A call that did not succeed. On some replicas, such as followers, that is correct. */
export class CallNotOk extends Error {
  constructor(
    readonly outcome: 'fail' | 'unknown',
    message: string,
  ) {
    super(message);
  }
}

/** An answer that cannot be right. */
export class WrongAnswer extends Error {}

export interface CheckContext {
  session: ClientSession;
  lacking: ReadonlySet<string>;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

/** Of the locks and leases. Long enough that nothing expires during a scenario. */
export const TTL_SECONDS = 60;

/** How long a replica's reads may lag behind a write before they count as wrong. */
const CATCH_UP = { tries: 20, intervalMs: 100 };

const show = (value: unknown): string => inspect(value, { depth: 3, breakLength: Infinity });
const notForClients = (): never => {
  throw new Error('a client of the user makes its own connections');
};

/** One client's calls to one replica, each with the answer that it must get. */
export class CheckedClient {
  /** Whether a read was right only after a while. */
  lagged = false;
  /** What a scenario has learnt of the client, which is the same on every replica. */
  note: string | undefined;
  /** The name that the last acquire was offered. */
  owner = '';
  readonly #service: ServiceClient;

  constructor(
    private readonly setting: CheckContext,
    readonly replica: number,
    private readonly id = 0,
  ) {
    this.#service = setting.session.connect({ id }, setting.lacking);
  }

  has(f: OwnOperation): boolean {
    return this.#service[f] !== undefined;
  }

  async call<F extends OwnOperation>(f: F, ...args: Arguments<F>): Promise<Result<F>> {
    const { session, timeoutMs, signal: interrupted } = this.setting;
    const { id, replica } = this;
    throwIfAborted(interrupted);
    await session.transport.ready({ id }, replica);
    const signal = AbortSignal.timeout(Math.ceil(timeoutMs));
    const failure = (reason: string): Error => new CallFailed(reason);
    const call = { replica, signal, failure, connect: notForClients, http: notForClients };
    if (f === 'acquire') this.owner = `owner-${randomBytes(6).toString('hex')}`;
    const terms = { ttl: TTL_SECONDS, owner: f === 'acquire' ? this.owner : undefined };
    const operation = this.#service[f] as (...all: unknown[]) => ReturnType<Operations[F]>;
    session.mistake = undefined;
    try {
      return await operation({ ...call, ...terms }, ...args);
    } catch (error) {
      if (session.mistake !== undefined) throw new WrongAnswer(`It ${String(session.mistake)}.`);
      const outcome = error instanceof CallFailed ? 'fail' : 'unknown';
      const why = signal.aborted
        ? `no answer within ${formatDuration(timeoutMs)}`
        : messageOf(error);
      throw new CallNotOk(outcome, `${f} was ${outcome}: ${why}`);
    }
  }

  /** `when` completes "It answered read with null …". */
  async expect<F extends OwnOperation>(
    when: string,
    expected: Result<F>,
    f: F,
    ...args: Arguments<F>
  ): Promise<void> {
    const answer = await this.call(f, ...args);
    if (!isDeepStrictEqual(answer, expected)) throw wrong(f, answer, when, show(expected));
  }

  /** The same for a read, which may lag: whether that is allowed is for a run to say. */
  async expectRead<F extends OwnOperation>(
    when: string,
    expected: Result<F> | { text: string; test: (answer: Result<F>) => boolean },
    f: F,
    ...args: Arguments<F>
  ): Promise<void> {
    const {
      text = show(expected),
      test = (answer: unknown) => isDeepStrictEqual(answer, expected),
    } = Object(expected) as { text?: string; test?: (answer: Result<F>) => boolean };
    for (let tries = 1; ; tries++) {
      const answer = await this.call(f, ...args);
      if (test(answer)) return void (this.lagged ||= tries > 1 && !f.startsWith('stale'));
      if (tries === CATCH_UP.tries) throw wrong(f, answer, when, text);
      await sleep(CATCH_UP.intervalMs, this.setting.signal);
    }
  }
}

export function wrong(f: string, answer: unknown, when: string, expected: string): WrongAnswer {
  return new WrongAnswer(`It answered ${f} with ${show(answer)} ${when}, and not ${expected}.`);
}
