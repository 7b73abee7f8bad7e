import { DqliteLists } from './dqlite-lists.js';
import { listOperations } from './lists.js';
import type { ClientFactory, ServiceClient } from './operations.js';

const NO_ROWS = 'Error: sql: no rows in result set';

export const dqliteClient: ClientFactory = ({ replicas }) => {
  const lists = new DqliteLists(replicas);
  return { ...registers, ...listOperations(lists.transact.bind(lists)) };
};

/** The HTTP API of dqlite-demo. Only the body tells an error: version 1 sends them with status 200. */
const registers: ServiceClient = {
  async read(call, key) {
    const { status, body } = await call.http({ path: `/${key}` });
    const text = body.trimEnd();
    if (text === NO_ROWS) return null;
    if (status === 200 && !text.startsWith('Error: ')) return text;
    throw call.failure(text || `HTTP ${status}`);
  },

  /** No error is a `fail`, since the driver may have reached another leader before it gave up. */
  async write(call, key, value) {
    const { status, body } = await call.http({ method: 'PUT', path: `/${key}`, body: value });
    if (body.trimEnd() !== 'done') throw new Error(body.trimEnd() || `HTTP ${status}`);
  },
};
