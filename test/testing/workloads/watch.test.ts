import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { etcdClient } from '../../../src/testing/clients/etcd.js';
import { Connections } from '../../../src/testing/runs/connections.js';
import { watch } from '../../../src/testing/workloads/watch.js';
import { seededRandom } from '../../../src/util/random.js';
import { listen, portOf } from '../../../src/util/sockets.js';
import { loopbackBed } from '../runs/loopback-bed.js';

const TURN = { now: 0, replica: 1 };
const OWN = { writeWithRevision: async () => 1 };
const FULL = { ...OWN, delete: async () => false, watchAll() {} };

function clientOf(service, options) {
  const run = {
    replicas: 3,
    clients: 3,
    ownClient: true,
    options: { ...watch.options, ...options },
  };
  return watch.start(run)({ id: 0, random: seededRandom(1), service });
}

it.each([
  ['delete watch watch-all write', FULL, {}],
  ['watch write', FULL, { deletes: 'false', 'lasting-watches': 'false' }],
  ['watch write', OWN, {}],
])('calls %s in case %#', async (expected, service, options) => {
  const client = clientOf(service, options);
  const names = new Set();
  for (let count = 0; count < 100; count++) {
    const { f, send } = client.next(TURN);
    names.add(f);
    if (!f.startsWith('watch')) await send({});
  }
  expect([...names].sort().join(' ')).toBe(expected);
});

it('refuses an option that is neither true nor false', () => {
  expect(() => clientOf(OWN, { deletes: 'no' })).toThrow('The option deletes cannot be "no".');
});

it.each([
  [FULL, 7, 0, [[7, 'a']]],
  [FULL, 7, 7, { compacted: 7, last: 7, changes: [[7, 'a']] }],
  [OWN, 7, 8, { compacted: 8, last: 7, changes: [] }],
  [FULL, 0, 8, { last: 0 }],
  [OWN, 0, 8, []],
])('replays a key in case %#', async (service, last, compacted, expected) => {
  const client = clientOf({
    ...service,
    revisionOf: async () => last,
    watch: async (_call, _key, after) => (after + 1 < compacted ? { compacted } : [[last, 'a']]),
  });
  expect(await client.finalRead('w1', TURN).send({})).toEqual(expected);
});

it("etcd's lasting watch needs no leader, outlives a time-out, and ends at a compaction", async () => {
  const server = createServer();
  await listen(server, 0);
  const connections = new Connections(loopbackBed({ ports: [portOf(server)] }), 1);
  onTestFinished(() => (connections.close(), void server.close()));
  const call = connections.contextFor(1, new AbortController());
  const deliveries = etcdClient({ replicas: 1 }).watchAll(call, 'w', 4, call.signal);
  const opened = deliveries.next();
  const [request, response] = await once(server, 'request');
  const send = (fields) =>
    response.write(`${JSON.stringify({ result: { header: {}, ...fields } })}\n`);
  expect(request.headers).not.toHaveProperty('grpc-metadata-hasleader');
  expect(JSON.parse(await text(request))).toMatchObject({ create_request: { start_revision: 5 } });
  send({ created: true });
  expect((await opened).value).toEqual([]);

  connections.abandonCalls();
  const kv = (revision, value) => ({ key: btoa('w1'), mod_revision: revision, value });
  send({ events: [{ kv: kv('5', btoa('a')) }, { type: 'DELETE', kv: kv('6') }] });
  expect((await deliveries.next()).value).toEqual([
    [5, 'a', 'w1'],
    [6, null, 'w1'],
  ]);
  send({ canceled: true, compact_revision: '9' });
  expect((await deliveries.next()).value).toEqual({ compacted: 9 });
  expect((await deliveries.next()).done).toBe(true);
});
