import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { eventually } from './beds.js';

/** One HTTP request to a replica's cluster address, through the control guest. */
export async function http(bed, replica, port, method, path, body = '', timeoutMs = 20_000) {
  const signal = AbortSignal.timeout(timeoutMs);
  const socket = await bed.guest(replica).connect(port, { signal });
  try {
    const response = await new Promise((resolve, reject) => {
      const options = { method, path, signal, createConnection: () => socket };
      request(options, resolve).on('error', reject).end(body);
    });
    return { status: response.statusCode, body: await text(response) };
  } finally {
    socket.destroy();
  }
}

const encode = (value) => Buffer.from(value).toString('base64');

async function call(bed, replica, verb, body, timeoutMs?) {
  const reply = await http(
    bed,
    replica,
    2379,
    'POST',
    `/v3/kv/${verb}`,
    JSON.stringify(body),
    timeoutMs,
  );
  if (reply.status !== 200) throw new Error(`etcd on replica ${replica}: ${reply.body}`);
  return JSON.parse(reply.body);
}

/** Throws unless etcd acknowledges the write. */
export async function put(bed, replica, key, value, timeoutMs?) {
  await call(bed, replica, 'put', { key: encode(key), value: encode(value) }, timeoutMs);
}

/** Writes once an election that may be under way has ended. */
export function putSoon(bed, replica, key, value) {
  return eventually(() => put(bed, replica, key, value, 5000).then(() => true)).toBe(true);
}

/** All keys and values in this replica's own store, which asks no other replica. */
export async function contents(bed, replica) {
  const everything = { key: encode('\0'), range_end: encode('\0'), serializable: true };
  const { kvs = [] } = await call(bed, replica, 'range', everything);
  return Object.fromEntries(kvs.map(({ key, value }) => [atob(key), atob(value)]));
}

/** Writes new keys to each replica without pause. `acknowledged` holds those that etcd confirmed. */
export function writeLoad(bed) {
  const acknowledged = {};
  let running = true;
  const writer = async (replica) => {
    for (let count = 0; running; count++) {
      const key = `load-${replica}-${count}`;
      await put(bed, replica, key, 'x', 5000).then(
        () => (acknowledged[key] = 'x'),
        () => undefined,
      );
    }
  };
  const writers = [1, 2, 3].map(writer);
  const stop = async () => {
    running = false;
    await Promise.all(writers);
  };
  return { acknowledged, count: () => Object.keys(acknowledged).length, stop };
}
