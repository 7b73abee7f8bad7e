// The calls with which the built-in workloads compare replicas.
import { describe, expect, it } from 'vitest';
import { runWorkload } from '../../../../src/testing/runs/run.js';
import { WORKLOADS } from '../../../../src/testing/workloads/table.js';
import { seededRandom } from '../../../../src/util/random.js';
import { moduleWith, ownBed, programWith } from '../../clients/own-bed.js';
import { fakeDqlite, fakeEtcd } from '../../workloads/fake-services.js';
import { abortWhen } from '../loopback-bed.js';

describe("a client of the user's", () => {
  const staleRead = 'async ({ address, key }) => get(address, `${key}.stale`)';

  it.each([
    ['module', 'c.mjs', moduleWith({ staleRead })],
    ['program', 'c.sh', programWith('if [[ $f == staleRead ]]; then f=read key=$key.stale; fi')],
  ])('that is a %s is asked through staleRead', async (_, name, source) => {
    /** Replica 2 has its own value for r1, which only a stale read shows. */
    const intercept = (id, { url }) => {
      if (!url.endsWith('.stale')) return undefined;
      const key = url.replace('.stale', '');
      if (id === 2 && key.endsWith('r1')) return [200, '0'];
      return data.has(key) ? [200, data.get(key)] : [404, ''];
    };
    const { run, save, data } = await ownBed({ intercept });
    expect(await run(save(name, source), { recoveryTimeout: '400ms' })).toMatchObject({
      verdict: 'invalid',
      violations: [{ anomaly: 'replicas-diverged', replica: 2 }],
    });
  });

  it('that is a program without staleRead runs as before', async () => {
    const { run, save } = await ownBed();
    const result = await run(save('c.sh', programWith()));
    expect(result).toMatchObject({ verdict: 'valid', findings: [] });
    expect(result.coverage.replicasCompared).toEqual([]);
  });
});

it.each([
  ['etcd', fakeEtcd, ['reads']],
  ['dqlite, which passes every read to its leader,', fakeDqlite, []],
])(
  'the client of %s compares replicas where they answer by themselves',
  async (_, fake, replicasCompared) => {
    const bed = await fake();
    const endLoad = abortWhen(() => bed.state.answered > 100);
    const options = { workload: 'register', faults: ['none'], rate: 2000, endLoad };
    expect((await runWorkload(bed, options)).coverage).toMatchObject({ replicasCompared });
  },
);

describe('a marker changes what a stale read of its key answers', () => {
  /** Has every operation that these need, and answers a set in a new order each time. */
  function memory() {
    const values = new Map();
    const put = (key, value = 1) => void values.set(key, value);
    const get = async (_, key) => values.get(key) ?? null;
    let reads = 0;
    return {
      staleRead: get,
      staleHolder: get,
      staleElements: async (_, key) => (values.has(key) ? (reads++ % 2 ? [2, 10] : [10, 2]) : []),
      staleTxn: async (_, [[, key]]) => [['r', key, values.has(key) ? [1] : []]],
      write: async (_, key) => put(key),
      writeWithRevision: async (_, key) => (put(key), 1),
      add: async (_, key) => put(key),
      txn: async (_, steps) => (put(steps[0][1]), steps),
      acquire: async ({ owner }, key) => (put(key, owner), true),
      grantLease: async (_, id, ttl, key) => put(key),
    };
  }

  it.each(['register', 'set', 'list-append', 'lock', 'lease', 'watch'])('in %s', async (name) => {
    const workload = await WORKLOADS[name].load();
    const run = { replicas: 3, clients: 3, options: workload.options ?? {}, ownClient: true };
    const client = workload.start(run)({ id: 0, random: seededRandom(1), service: memory() });
    const read = () => client.staleRead('marker-1').send({});
    const before = await read();
    await client.writeMarker('marker-1').send({});
    const after = await read();
    expect(after).not.toEqual(before);
    expect(await read()).toEqual(after);
  });
});
