import { messageOf } from '../host/errors.js';
import { sleep } from '../host/wait.js';
import { DqliteConnection, SqlError } from './dqlite-wire.js';
import type { MicroOperation } from './operations.js';
import type { CallContext } from './types.js';

/** The profile's `--db` port. dqlite-demo's HTTP API has no transactions, so these go there. */
const SQL_PORT = 9000;
const SQLITE_BUSY = 5;
const BUSY = { attempts: 12, waitMs: 30 };
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS lists (key TEXT, element INTEGER);
  CREATE INDEX IF NOT EXISTS lists_by_key ON lists (key);
  CREATE TABLE IF NOT EXISTS barrier (id INTEGER PRIMARY KEY, count INTEGER)`;
/** A leader that has been deposed still answers reads, but it cannot commit this. */
const BARRIER =
  'INSERT INTO barrier VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET count = count + 1';

/** One client's SQL transactions. It stays with a replica for as long as that one serves it. */
export class DqliteLists {
  #connection: DqliteConnection | undefined;

  constructor(private readonly replicas: number) {}

  async transact(
    call: CallContext,
    steps: readonly MicroOperation[],
    serializable: boolean,
  ): Promise<MicroOperation[]> {
    const readOnly = steps.every(([f]) => f === 'r');
    const local = readOnly && serializable;
    let committing = false;
    let connection: DqliteConnection | undefined;
    try {
      if (this.#connection?.stream.destroyed !== false) this.#connection = await this.#open(call);
      connection = this.#connection;
      await whenUnlocked(call, connection, local ? 'BEGIN' : 'BEGIN IMMEDIATE');
      const results: MicroOperation[] = [];
      for (const step of steps) results.push(await execute(connection, step));
      if (readOnly && !local) await connection.exec(BARRIER);
      committing = true;
      await connection.exec('COMMIT');
      return results;
    } catch (error) {
      if (error instanceof Locked) throw call.failure(messageOf(error));
      // Closing rolls back whatever was begun.
      connection?.stream.destroy();
      throw committing ? error : call.failure(messageOf(error));
    }
  }

  /** Only a leader serves, so the others are tried after the call's own replica. */
  async #open(call: CallContext): Promise<DqliteConnection> {
    for (let tried = 0; ; tried++) {
      let connection: DqliteConnection | undefined;
      try {
        const replica = ((call.replica - 1 + tried) % this.replicas) + 1;
        connection = new DqliteConnection(await call.connect(replica, SQL_PORT));
        await connection.open('testbed');
        await whenUnlocked(call, connection, SCHEMA);
        return connection;
      } catch (error) {
        connection?.stream.destroy();
        if (tried + 1 === this.replicas || call.signal.aborted) throw error;
      }
    }
  }
}

async function execute(
  connection: DqliteConnection,
  step: MicroOperation,
): Promise<MicroOperation> {
  const [f, key, element] = step;
  const name = `'${key.replaceAll("'", "''")}'`;
  if (f === 'r') {
    const query = `SELECT element FROM lists WHERE key = ${name} ORDER BY rowid`;
    return [f, key, await connection.queryIntegers(query)];
  }
  await connection.exec(`INSERT INTO lists VALUES (${name}, ${element})`);
  return step;
}

/** dqlite has one writer at a time, and turns the others away at once. */
async function whenUnlocked(
  { signal }: CallContext,
  connection: DqliteConnection,
  sql: string,
): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await connection.exec(sql);
    } catch (error) {
      if (!isBusy(error)) throw error;
      if (attempt === BUSY.attempts) throw new Locked(messageOf(error));
    }
    await sleep(attempt * BUSY.waitMs * Math.random(), signal);
  }
}

/** No transaction was begun, so the connection is still good. */
class Locked extends Error {}

function isBusy(error: unknown): boolean {
  return error instanceof SqlError && (error.code & 0xff) === SQLITE_BUSY;
}
