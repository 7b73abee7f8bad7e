import Redis from 'ioredis';

const CAS = `if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
  redis.call('set', KEYS[1], ARGV[2]) return 1`;
const TXN = `local lists = {}
  for i, key in ipairs(KEYS) do
    if ARGV[i] == '' then lists[i] = redis.call('lrange', key, 0, -1)
    else lists[i] = redis.call('rpush', key, ARGV[i]) end
  end
  return lists`;
// A reconnection could send a write twice.
const ONCE = { lazyConnect: true, retryStrategy: null };
// A follower would answer a greeting such as HELLO with a redirect.
const NO_GREETING = { protocol: 2, enableReadyCheck: false, disableClientInfo: true };
// These come before a command enters the log. After any other error, such as TIMEOUT, it may still commit.
const REFUSED = /^(MOVED|NOLEADER|NOTLEADER|NOCLUSTER|LOADING) /;

export const open = () => new Map();
export function close(connections) {
  for (const redis of connections.values()) redis.disconnect();
}

async function connect({ connection: connections, failure }, address) {
  if (connections.get(address)?.status === 'ready') return connections.get(address);
  const redis = new Redis(`redis://${address}`, { ...ONCE, ...NO_GREETING });
  connections.set(
    address,
    redis.on('error', () => {}),
  );
  await redis.connect().catch((error) => {
    throw failure(`cannot connect: ${error.message}`);
  });
  return redis;
}

// Asks this call's replica first, so that one which wrongly takes itself for the leader gets to answer.
async function raft(call, command, address = call.address) {
  const redis = await connect(call, address);
  call.signal.throwIfAborted();
  try {
    return await redis.call('RAFT', ...command);
  } catch (error) {
    const leader = /^MOVED (\S+:\d+)$/.exec(error.message)?.[1];
    if (leader && address === call.address && leader !== address)
      return raft(call, command, leader);
    throw REFUSED.test(error.message) ? call.failure(error.message) : error;
  }
}

export const read = (call) => raft(call, ['GET', call.key]);
export const write = (call) => raft(call, ['SET', call.key, call.value]);
export const cas = (call) => raft(call, ['EVAL', CAS, 1, call.key, ...call.value]);
export const add = (call) => raft(call, ['SADD', call.key, call.value]);
export const elements = (call) => raft(call, ['SMEMBERS', call.key]);

export async function txn(call) {
  const steps = call.value;
  const keys = steps.map(([, key]) => key);
  // A script always goes through the log, and a plain read does not.
  const lists =
    steps.length === 1 && steps[0][0] === 'r'
      ? [await raft(call, ['LRANGE', keys[0], 0, -1])]
      : await raft(call, ['EVAL', TXN, keys.length, ...keys, ...steps.map(([, , n]) => n ?? '')]);
  return steps.map(([f, key, n], i) => [f, key, f === 'r' ? lists[i] : n]);
}
