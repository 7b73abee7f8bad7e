// Reads and writes on etcd's JSON gateway. With the argument `lie`, it drops every third write. It
// then also calls the replica by its own address, as a client does that follows a redirect.
import { Agent, request } from 'node:http';
import { json } from 'node:stream/consumers';

const agent = new Agent({ keepAlive: true });

async function post({ address, replica, args }, path, body) {
  const to = args.includes('lie') ? `172.31.1.${10 + replica}:2379` : address;
  const response = await new Promise((resolve, reject) => {
    request(`http://${to}/v3/kv/${path}`, { method: 'POST', agent }, resolve)
      .on('error', reject)
      .end(JSON.stringify(body));
  });
  const reply = await json(response);
  if (response.statusCode !== 200) throw new Error(reply.message);
  return reply;
}

export async function read(call) {
  const { kvs } = await post(call, 'range', { key: btoa(call.key) });
  return kvs ? atob(kvs[0].value) : null;
}

export async function write(call) {
  if (call.args.includes('lie') && call.value % 3 === 0) return;
  await post(call, 'put', { key: btoa(call.key), value: btoa(call.value) });
}
