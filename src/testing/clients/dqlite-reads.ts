import { messageOf } from '../../util/errors.js';
import {
  BARRIER,
  BARRIER_SCHEMA,
  Locked,
  onLeader,
  OWN_DATABASE,
  sqlString,
  whenUnlocked,
} from './dqlite-sql.js';
import { SqlError, type DqliteConnection } from './dqlite-wire.js';
import type { Operations } from './operations.js';
import type { CallContext } from './types.js';

/** Where dqlite-demo keeps its keys. */
const DEMO = { database: 'demo', table: 'model' };

/** Two connections to one process. */
interface Session {
  own: DqliteConnection;
  demo: DqliteConnection;
}

/**
 * One client's linearizable reads of dqlite-demo's keys. A replica that has committed a write since
 * the read began has applied all earlier ones, so the query that follows on it cannot be stale. Over
 * HTTP, the write and the query might reach different leaders.
 *
 * A profile may put the same HTTP API in front of another port or table. That is read with `get`.
 */
export class DqliteReads {
  #session: Session | undefined;
  /** The one after the last that was tried, so that a replica which hangs costs a single call. */
  #nextReplica: number | undefined;
  #sqlHasAnswered = false;
  #httpOnly = false;

  constructor(
    private readonly replicas: number,
    private readonly get: Operations['read'],
  ) {}

  async read(call: CallContext, key: string): Promise<string | null> {
    if (this.#httpOnly) return this.get(call, key);
    const value = await this.#query(call, key);
    if (value !== undefined) return value;
    // A cluster that is down looks the same, but then HTTP fails too, or SQL is back with it.
    const fetched = await this.get(call, key);
    const again = await this.#query(call, key);
    this.#httpOnly = again === undefined;
    return again === undefined ? fetched : again;
  }

  /** Undefined if dqlite-demo's table is nowhere to be found. */
  async #query(call: CallContext, key: string): Promise<string | null | undefined> {
    const query = `SELECT value FROM ${DEMO.table} WHERE key = ${sqlString(key)}`;
    let session = this.#session;
    try {
      if (session === undefined || session.own.stream.destroyed || session.demo.stream.destroyed) {
        close(session);
        this.#session = session = await this.#open(call);
      }
      const { own, demo } = session;
      await whenUnlocked(call, () => own.exec(BARRIER));
      const [value] = await whenUnlocked(call, () => demo.queryTexts(query));
      return value ?? null;
    } catch (error) {
      if (!(error instanceof Locked)) close(session);
      const absent = !this.#sqlHasAnswered || messageOf(error) === `no such table: ${DEMO.table}`;
      if (absent && !call.signal.aborted) return undefined;
      throw call.failure(messageOf(error));
    }
  }

  #open(call: CallContext): Promise<Session> {
    const search = { first: this.#nextReplica ?? call.replica, replicas: this.replicas };
    return onLeader(call, search, async (open, replica) => {
      this.#nextReplica = (replica % this.replicas) + 1;
      try {
        const own = await open(OWN_DATABASE);
        this.#sqlHasAnswered = true;
        await whenUnlocked(call, () => own.exec(BARRIER_SCHEMA));
        return { own, demo: await open(DEMO.database) };
      } catch (error) {
        if (error instanceof SqlError) this.#sqlHasAnswered = true;
        throw error;
      }
    });
  }
}

function close(session: Session | undefined): void {
  session?.own.stream.destroy();
  session?.demo.stream.destroy();
}
