import { DqliteLists } from './dqlite-lists.js';
import { DqliteReads } from './dqlite-reads.js';
import { listOperations } from './lists.js';
import type { ClientFactory } from './operations.js';
import type { CallContext } from './types.js';

const NO_ROWS = 'Error: sql: no rows in result set';

export const dqliteClient: ClientFactory = ({ replicas }) => {
  const reads = new DqliteReads(replicas, get);
  const lists = new DqliteLists(replicas);
  return {
    read: reads.read.bind(reads),
    staleRead: get,
    write: put,
    ...listOperations(lists.transact.bind(lists)),
  };
};

/** The HTTP API of dqlite-demo. Only the body tells an error: version 1 sends them with status 200. */
async function get(call: CallContext, key: string): Promise<string | null> {
  const { status, body } = await call.http({ path: `/${key}` });
  const text = body.trimEnd();
  if (text === NO_ROWS) return null;
  if (status === 200 && !text.startsWith('Error: ')) return text;
  throw call.failure(text || `HTTP ${status}`);
}

/** No error is a `fail`, since the driver may have reached another leader before it gave up. */
async function put(call: CallContext, key: string, value: string): Promise<void> {
  const { status, body } = await call.http({ method: 'PUT', path: `/${key}`, body: value });
  if (body.trimEnd() !== 'done') throw new Error(body.trimEnd() || `HTTP ${status}`);
}
