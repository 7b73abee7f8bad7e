import { promisify } from 'node:util';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

let api;
export function open({ address, args: [proto = 'api.proto'] }) {
  api ??= loadPackageDefinition(loadSync(proto, { defaults: true })).dkv.serverpb;
  const options = { 'grpc.enable_retries': 0, 'grpc.use_local_subchannel_pool': 1 };
  return new api.DKV(address, credentials.createInsecure(), options);
}

const rpc = (method, { connection, key }, fields) =>
  promisify(connection[method]).call(connection, { key: Buffer.from(key), ...fields });
const get = (readConsistency) => async (call) =>
  String((await rpc('Get', call, { readConsistency })).value) || null;

export const read = get('LINEARIZABLE');
export const staleRead = get('SEQUENTIAL');
export const write = (call) => rpc('Put', call, { value: Buffer.from(call.value) });
export async function cas(call) {
  const [oldValue, newValue] = call.value.map((text) => Buffer.from(text));
  try {
    return (await rpc('CompareAndSet', call, { oldValue, newValue })).updated;
  } catch (error) {
    if (error.details === 'cas failed to extract result') return false; // The key has no value.
    throw error;
  }
}
