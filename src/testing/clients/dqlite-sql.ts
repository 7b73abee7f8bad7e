import { messageOf } from '../../util/errors.js';
import { sleep } from '../../util/wait.js';
import { DqliteConnection, SqlError } from './dqlite-wire.js';
import type { CallContext } from './types.js';

/** The profile's `--db` port, for what dqlite-demo's HTTP API cannot do. */
const SQL_PORT = 9000;
const SQLITE_BUSY = 5;
const BUSY = { attempts: 12, waitMs: 30 };

/** The database of the clients' own tables, whose lock dqlite-demo's writes do not need. */
export const OWN_DATABASE = 'testbed';
export const BARRIER_SCHEMA =
  'CREATE TABLE IF NOT EXISTS barrier (id INTEGER PRIMARY KEY, count INTEGER)';
/** A leader that has been replaced still answers reads, but it cannot commit this. */
export const BARRIER =
  'INSERT INTO barrier VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET count = count + 1';

/** The statement did not run, so the connection is still good. */
export class Locked extends Error {}

/** Opens a database on the replica that is being tried. */
type Open = (database: string) => Promise<DqliteConnection>;

/** Only a leader serves, so `attempt` is made on each replica in turn until it succeeds. */
export async function onLeader<T>(
  call: CallContext,
  { first, replicas }: { first: number; replicas: number },
  attempt: (open: Open, replica: number) => Promise<T>,
): Promise<T> {
  for (let tried = 0; ; tried++) {
    const replica = ((first - 1 + tried) % replicas) + 1;
    const opened: DqliteConnection[] = [];
    const open: Open = async (database) => {
      const connection = new DqliteConnection(await call.connect(replica, SQL_PORT));
      opened.push(connection);
      await connection.open(database);
      return connection;
    };
    try {
      return await attempt(open, replica);
    } catch (error) {
      for (const { stream } of opened) stream.destroy();
      if (tried + 1 === replicas || call.signal.aborted) throw error;
    }
  }
}

/** dqlite has one writer at a time, and refuses the others at once. */
export async function whenUnlocked<T>(
  { signal }: CallContext,
  statement: () => Promise<T>,
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await statement();
    } catch (error) {
      if (!isBusy(error)) throw error;
      if (attempt === BUSY.attempts) throw new Locked(messageOf(error));
    }
    await sleep(attempt * BUSY.waitMs * Math.random(), signal);
  }
}

export function sqlString(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

function isBusy(error: unknown): boolean {
  return error instanceof SqlError && (error.code & 0xff) === SQLITE_BUSY;
}
