import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { open } from '../examples/rqlite/client.mjs';

// An older rqlite takes `linearizable` for `weak`, and its stale reads would be a false alarm.
it.each([
  ['v7.21.4', 'strong'],
  ['v8.16.1', 'strong'],
  ['8', 'strong'],
  ['unknown', 'strong'],
  [undefined, 'strong'],
  ['v8.32.0', 'linearizable'],
  ['8.43.4', 'linearizable'],
  ['9', 'linearizable'],
])('the client of the rqlite example reads version %s at the level %s', async (version, level) => {
  const headers = version ? { 'x-rqlite-version': version } : {};
  const server = createServer((_, response) => response.writeHead(200, headers).end());
  onTestFinished(() => server[Symbol.asyncDispose]());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  expect(await open({ address: `127.0.0.1:${server.address().port}` })).toEqual({ level });
});
