// Before 8.32 there is no level `linearizable`, and rqlite takes a level that it does not know for `weak`.
// A plain `go build` tells only its major version, and `strong` is safe on all.
export async function open({ address, signal }) {
  const response = await fetch(`http://${address}/readyz?noleader`, { signal });
  await response.text();
  const [major, minor] = response.headers.get('x-rqlite-version')?.match(/\d+/g)?.map(Number) ?? [];
  return { level: major > 8 || (major === 8 && minor >= 32) ? 'linearizable' : 'strong' };
}

// Any replica takes a request, and forwards it to the leader at most once.
async function ask({ address, failure, signal }, path, statements) {
  const body = JSON.stringify(statements);
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(`http://${address}/db/${path}`, {
    method: 'POST',
    headers,
    body,
    signal,
  });
  const text = (await response.text()).trim();
  if (text.endsWith('leader not found')) throw failure(text);
  if (!response.ok) throw new Error(text);
  const answer = JSON.parse(text);
  const error = answer.error ?? answer.results.find((result) => result.error)?.error;
  if (error) throw new Error(error);
  return answer.results;
}

const column = ({ values = [] }) => values.map(([value]) => value);
const execute = async (call, ...statement) => (await ask(call, 'execute', [statement]))[0];
const select = async (call, level, sql) =>
  column((await ask(call, `query?level=${level}`, [[sql, call.key]]))[0]);

const GET = 'SELECT value FROM registers WHERE key = ?';
export const read = async (call) => (await select(call, call.connection.level, GET))[0] ?? null;
export const staleRead = async (call) => (await select(call, 'none', GET))[0] ?? null;
export const write = (call) =>
  execute(call, 'REPLACE INTO registers VALUES (?, ?)', call.key, call.value);
export async function cas(call) {
  const [expected, next] = call.value;
  const sql = 'UPDATE registers SET value = ? WHERE key = ? AND value = ?';
  return (await execute(call, sql, next, call.key, expected)).rows_affected === 1;
}

const APPEND = 'INSERT INTO lists (key, element) VALUES (?, ?)';
const LIST = 'SELECT element FROM lists WHERE key = ? ORDER BY id';
export const add = (call) => execute(call, APPEND, call.key, call.value);
export const elements = (call) => select(call, call.connection.level, LIST);
export const staleElements = (call) => select(call, 'none', LIST);

export async function txn(call) {
  const statements = call.value.map(([f, key, n]) => (f === 'r' ? [LIST, key] : [APPEND, key, n]));
  const results = await ask(call, 'request?transaction&level=strong', statements);
  return call.value.map(([f, key, n], i) => [f, key, f === 'r' ? column(results[i]) : n]);
}
