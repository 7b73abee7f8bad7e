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
import type { DqliteConnection } from './dqlite-wire.js';
import type { MicroOperation } from './operations.js';
import type { CallContext } from './types.js';

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS lists (key TEXT, element INTEGER);
  CREATE INDEX IF NOT EXISTS lists_by_key ON lists (key);
  ${BARRIER_SCHEMA}`;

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
    try {
      if (this.#connection?.stream.destroyed !== false) this.#connection = await this.#open(call);
    } catch (error) {
      throw call.failure(messageOf(error));
    }
    const connection = this.#connection;
    try {
      await whenUnlocked(call, () => connection.exec(local ? 'BEGIN' : 'BEGIN IMMEDIATE'));
      const results: MicroOperation[] = [];
      for (const step of steps) results.push(await execute(connection, step));
      if (readOnly && !local) await connection.exec(BARRIER);
      committing = true;
      await connection.exec('COMMIT');
      return results;
    } catch (error) {
      if (error instanceof Locked) throw call.failure(messageOf(error));
      // Closing rolls back whatever was begun.
      connection.stream.destroy();
      throw committing ? error : call.failure(messageOf(error));
    }
  }

  #open(call: CallContext): Promise<DqliteConnection> {
    return onLeader(call, { first: call.replica, replicas: this.replicas }, async (open) => {
      const connection = await open(OWN_DATABASE);
      await whenUnlocked(call, () => connection.exec(SCHEMA));
      return connection;
    });
  }
}

async function execute(
  connection: DqliteConnection,
  step: MicroOperation,
): Promise<MicroOperation> {
  const [f, key, element] = step;
  const name = sqlString(key);
  if (f === 'r') {
    const query = `SELECT element FROM lists WHERE key = ${name} ORDER BY rowid`;
    return [f, key, await connection.queryIntegers(query)];
  }
  await connection.exec(`INSERT INTO lists VALUES (${name}, ${element})`);
  return step;
}
