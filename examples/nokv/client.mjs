import Redis from 'ioredis';

export async function open({ host, port }) {
  const options = { lazyConnect: true, retryStrategy: null, enableReadyCheck: false };
  const redis = new Redis(port, host, options);
  await redis.connect();
  return redis;
}

export const read = ({ connection, key }) => connection.get(key);
export const write = ({ connection, key, value }) => connection.set(key, value);
