// Locks and leases on etcd, as a small library would make them. Its locks have no fencing token.
// With the argument `broken`, it answers "no holder" while its replica knows of no leader.
const encode = (text) => Buffer.from(text).toString('base64');
const decode = (text) => Buffer.from(text, 'base64').toString();

async function post({ address, signal }, path, request) {
  const response = await fetch(`http://${address}/v3/${path}`, {
    method: 'POST',
    headers: { 'Grpc-Metadata-Hasleader': 'true' },
    body: JSON.stringify(request),
    signal,
  });
  const reply = JSON.parse((await response.text()).split('\n')[0]);
  if (reply.error || !response.ok) throw new Error(reply.message ?? JSON.stringify(reply.error));
  return reply.result ?? reply;
}

export async function holder(call) {
  try {
    const { kvs } = await post(call, 'kv/range', { key: encode(call.key) });
    return kvs ? decode(kvs[0].value) : null;
  } catch (error) {
    if (call.args[0] === 'broken' && error.message.includes('no leader')) return null;
    throw error;
  }
}

export async function acquire(call) {
  const { ID } = await post(call, 'lease/grant', { TTL: call.ttl });
  const key = encode(call.key);
  const { succeeded = false } = await post(call, 'kv/txn', {
    compare: [{ key, target: 'CREATE', result: 'EQUAL', create_revision: 0 }],
    success: [{ requestPut: { key, value: encode(call.owner), lease: ID } }],
  });
  return succeeded;
}

export async function release(call) {
  const key = encode(call.key);
  const { succeeded = false } = await post(call, 'kv/txn', {
    compare: [{ key, target: 'VALUE', result: 'EQUAL', value: encode(call.value) }],
    success: [{ requestDeleteRange: { key } }],
  });
  return succeeded;
}

export const read = holder;

export async function grantLease(call) {
  await post(call, 'lease/grant', { ID: call.value.id, TTL: call.ttl });
  await post(call, 'kv/put', {
    key: encode(call.key),
    value: encode('held'),
    lease: call.value.id,
  });
}

export const renewLease = async (call) =>
  Number((await post(call, 'lease/keepalive', { ID: call.value })).TTL) > 0;

export const revokeLease = (call) =>
  post(call, 'lease/revoke', { ID: call.value }).then(
    () => true,
    (error) => (error.message.includes('lease not found') ? false : Promise.reject(error)),
  );
