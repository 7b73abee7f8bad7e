import { expect, it } from 'vitest';
import { serviceDigest } from '../../../src/machines/seed/build.js';
import { load, MINIMAL, refusal } from './support.js';

it('finds a client beside the profile', async () => {
  const { client } = await load(`${MINIMAL}client: lib/kv.mjs\n`);
  expect(client).toEqual({
    path: expect.stringMatching(/^\/.*\/testbed-test-\w+\/lib\/kv\.mjs$/),
    on: 'control',
    args: [],
  });
});

it('fills in the arguments of a program', async () => {
  const { client } = await load(
    `${MINIMAL}clientPort: 7\nparameters: { flags: [a, b c] }\n` +
      "client: { path: /kv, on: replica, args: [1.0, '--port={{clientPort}}', '{{flags}}'] }\n",
  );
  expect(client).toEqual({ path: '/kv', on: 'replica', args: ['1.0', '--port=7', 'a', 'b c'] });
});

it('keeps snapshots when only the client changes', async () => {
  expect(await serviceDigest(await load(`${MINIMAL}client: kv.mjs\n`))).toBe(
    await serviceDigest(await load(MINIMAL)),
  );
});

it('refuses a place that a client cannot run in', async () => {
  expect(await refusal(`${MINIMAL}client: { path: kv, on: host }\n`)).toContain(
    'p.yaml:5: client.on: expected control or replica',
  );
});
