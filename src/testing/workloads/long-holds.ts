import { pick, type Random } from '../../util/random.js';
import { ttlOption } from './define.js';
import type { Call, RunContext } from './types.js';

/** The default of the option `long-ttl`. */
export const LONG_TTL = '1m';

const RECENT = 3;
const MAX_PERIOD_MS = 10_000;
/** Another client tries by then, since the first may be waiting for a replica that is cut off. */
const RETRY_MS = 300;
const REST_MS = 2000;
/** One read in this many is of a long hold. */
const READ_EVERY = 3;

/**
 * Locks or leases with a TTL that outlasts a fault, which are never given up. The others soon expire while
 * the service is down, and then "no holder" is a legal answer. For these it is always wrong.
 */
export class LongHolds {
  /** Zero if there are none. */
  readonly ttlMs: number;
  readonly #recent: string[] = [];
  #dueAt = 0;

  constructor(private readonly run: RunContext) {
    const { 'long-ttl': given = 'off' } = run.options;
    this.ttlMs =
      given === 'off'
        ? 0
        : Math.max(ttlOption(run), ttlOption({ ...run, options: { ttl: given } }));
  }

  /**
   * For one client: if it is to take another now, the function to call with the key once the service has given it.
   * A client that did not get one rests, so that one on a replica that is cut off does not use up every try.
   */
  taker(): (now: number) => ((key: string) => void) | undefined {
    let trying = false;
    let restUntil = 0;
    return (now) => {
      if (trying) restUntil = now + REST_MS;
      trying = this.ttlMs > 0 && now >= Math.max(this.#dueAt, restUntil);
      if (!trying) return undefined;
      this.#dueAt = now + RETRY_MS;
      return (key) => {
        trying = false;
        this.#dueAt = now + Math.min(MAX_PERIOD_MS, this.ttlMs / (RECENT + 1));
        if (this.#recent.push(key) > RECENT) this.#recent.shift();
      };
    };
  }

  /** One that was taken lately, if any was. */
  pick(random: Random): string | undefined {
    return this.#recent.length > 0 ? pick(this.#recent, random) : undefined;
  }

  /**
   * For one client: the long hold to read now, if it is their turn. That begins with its first read,
   * since a spare client may make no other. With too few clients for each replica to have one, it names the replicas in turn.
   */
  reader(random: Random): () => (Pick<Call, 'replica'> & { key: string }) | undefined {
    const { clients, replicas } = this.run;
    let reads = 0;
    return () => {
      const turn = reads++ / READ_EVERY;
      const key = Number.isInteger(turn) ? this.pick(random) : undefined;
      if (key === undefined) return undefined;
      return { key, replica: clients < replicas ? (turn % replicas) + 1 : undefined };
    };
  }
}
