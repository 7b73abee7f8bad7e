import Redis from 'ioredis';

const CAS = `if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
  redis.call('set', KEYS[1], ARGV[2]) return 1`;
// A reconnection could send a write twice.
const ONCE = { lazyConnect: true, retryStrategy: null, sentinelRetryStrategy: null };

// Asks this replica's Sentinel, and no other, for the primary.
export async function open({ replica, map }) {
  const sentinels = [map(replica, 26379)];
  const redis = new Redis({ sentinels, name: 'main', updateSentinels: false, ...ONCE });
  await redis.on('error', () => {}).connect();
  return redis;
}
export const read = ({ connection, key }) => connection.get(key);
export const write = ({ connection, key, value }) => connection.set(key, value);
export const cas = ({ connection, key, value }) => connection.eval(CAS, 1, key, ...value);
export const add = ({ connection, key, value }) => connection.sadd(key, value);
export const elements = ({ connection, key }) => connection.smembers(key);
