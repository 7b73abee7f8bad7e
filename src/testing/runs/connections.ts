import type { Duplex } from 'node:stream';
import { ignored } from '../../util/debug.js';
import { messageOf } from '../../util/errors.js';
import type { Bed } from '../bed.js';
import { HttpClient } from '../clients/http.js';
import type { CallContext } from '../workloads/types.js';

/** The call certainly had no effect. */
export class CallFailed extends Error {}

/** The connections of one client. */
export class Connections {
  readonly #streams = new Set<Duplex>();
  readonly #lasting = new WeakSet<Duplex>();
  readonly #http = new HttpClient();

  constructor(
    private readonly bed: Pick<Bed, 'guest'>,
    private readonly clientPort: number | undefined,
  ) {}

  /** What one call may use, until `late` aborts. Node makes its signal on demand, which is slow. */
  contextFor(callReplica: number, late: Pick<AbortController, 'signal'>): CallContext {
    let attempts = 0;
    /** Failing to connect makes the call a `fail` only if it cannot have sent anything before. */
    const prepare = (replica = callReplica, port = this.clientPort): Route => {
      const { signal } = late;
      signal.throwIfAborted();
      if (port === undefined) throw new Error('the profile has no clientPort, so name a port');
      attempts++;
      const dial = (): Promise<Duplex> =>
        this.#open(replica, port, signal).catch((error: unknown) => {
          throw attempts === 1 ? new CallFailed(messageOf(error)) : error;
        });
      return { replica, port, dial };
    };
    return {
      replica: callReplica,
      get signal() {
        return late.signal;
      },
      failure: (reason) => new CallFailed(reason),
      connect: async (replica, port) => prepare(replica, port).dial(),
      connectForRun: async () => {
        const stream = await prepare().dial();
        this.#lasting.add(stream);
        return stream;
      },
      http: async (request) => {
        const { dial, ...place } = prepare(request.replica, request.port);
        return this.#http.send({ ...request, ...place }, dial);
      },
    };
  }

  /** Later calls open new ones. */
  close(): void {
    for (const stream of this.#streams) stream.destroy();
  }

  /** After a time-out: closes all that a late answer could arrive on. */
  abandonCalls(): void {
    for (const stream of this.#streams) if (!this.#lasting.has(stream)) stream.destroy();
  }

  async #open(replica: number, port: number, signal: AbortSignal): Promise<Duplex> {
    const stream = await this.bed.guest(replica).connect(port, { signal });
    this.#streams.add(stream);
    // An error on an idle connection only closes it, and must not end the process.
    stream
      .on('error', ignored('keeping a connection'))
      .once('close', () => this.#streams.delete(stream));
    if (signal.aborted) stream.destroy();
    signal.throwIfAborted();
    return stream;
  }
}

interface Route {
  replica: number;
  port: number;
  dial: () => Promise<Duplex>;
}
