import { copyFileSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { loadService } from '../../../src/machines/profiles/load.js';
import { packageFile } from '../../../src/util/locations.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';
import { serve } from '../../testing/runs/loopback-bed.js';

const load = (more) => loadService({ profile: 'etcd', replicas: 3, ...more });

describe('start', () => {
  async function start(request, env, knownFlags = '') {
    const folder = scratchFolder();
    put(join(folder, 'etcd'), `#!/bin/sh\n# ${knownFlags}\necho "$@"\nenv\n`, 0o755);
    const { commands } = (await load(request)).replicas[1];
    const options = { env: { ...env, PATH: `${folder}:/usr/bin:/bin` }, extendEnv: false };
    return (await execa('/bin/sh', ['-ec', commands.start], options)).stdout;
  }
  const peer = (id) => `replica-${id}=http://172.31.1.1${id}:2380`;

  it('founds a cluster of the initial members', async () => {
    const stdout = await start({ members: 2 });
    expect(stdout).toContain(`--initial-cluster ${peer(1)},${peer(2)} --initial-cluster-state new`);
    expect(stdout).not.toContain('CATCHUP_ENTRIES');
  });

  it('joins the members of its time, and keeps as few entries as it has between snapshots', async () => {
    const stdout = await start(
      { set: { snapshotCount: 10 } },
      {
        TESTBED_ADDED: 'yes',
        TESTBED_MEMBERS: '2 3',
        TESTBED_MEMBER_ADDRESSES: '172.31.1.12 172.31.1.13',
      },
    );
    expect(stdout).toContain(`${peer(2)},${peer(3)} --initial-cluster-state existing`);
    expect(stdout).toContain('SNAPSHOT_CATCHUP_ENTRIES=10');
  });

  it.for([
    ['3.5', 'experimental-compaction-batch-limit', 'ETCD_EXPERIMENTAL'],
    ['3.6', 'compaction-batch-limit experimental-compaction-batch-limit', 'ETCD_EXPERIMENTAL'],
    ['3.7', 'compaction-batch-limit', 'ETCD'],
  ])('gives each setting once, by a name that %s knows', async ([, knownFlags, prefix]) => {
    const set = { snapshotCount: 10, compactionBatchLimit: 20 };
    const stdout = await start({ set }, {}, knownFlags);
    expect(stdout.match(/^ETCD_.*(LIMIT|ENTRIES)=.*/gm).sort()).toEqual([
      `${prefix}_COMPACTION_BATCH_LIMIT=20`,
      `${prefix}_SNAPSHOT_CATCHUP_ENTRIES=10`,
    ]);
  });

  it('sets no variable whose flag the user gives, since etcd refuses both', async () => {
    const flags = ['--snapshot-catchup-entries=7', '--experimental-compaction-batch-limit=7'];
    const stdout = await start({ set: { snapshotCount: 10, flags } });
    expect(stdout).toContain(`--logger zap ${flags.join(' ')}\n`);
    expect(stdout).not.toContain('ETCD_EXPERIMENTAL');
  });
});

describe('the pattern fatal', () => {
  let pattern;
  beforeAll(async () => void (pattern = new RegExp((await load()).diagnostics.logPatterns.fatal)));

  it.each([
    [false, 'cannot fetch cluster info from peer urls: could not retrieve cluster information'],
    [false, 'error validating peerURLs {ClusterID:1611434868e7fa99}: member count is unequal'],
    [true, 'member 44f6073fde92ae74 has already been bootstrapped'],
    [true, 'walpb: crc mismatch'],
  ])('gives %s for %s', (matches, error) => {
    const line = JSON.stringify({ level: 'fatal', msg: 'discovery failed', error });
    expect(pattern.test(line)).toBe(matches);
  });
});

/** On recorded answers. test/long/etcd.test.ts runs the script on etcd itself. */
describe('etcd-admin', () => {
  const header = { member_id: '1', revision: '9' };
  const member = (ID, host, more) => ({ ID, peerURLs: [`http://${host}:2380`], ...more });
  const USUAL = {
    '/members/hashkv': { header: { revision: 9 }, hash: 77, compact_revision: 4 },
    '/v3/kv/range': {
      header,
      kvs: [{ key: 'YQ==', mod_revision: '9', value: 'MQ==' }],
      count: '1',
    },
    '/v3/cluster/member/list': { header, members: [member('1', 'a'), member('255', 'b')] },
  };

  /** An answer is an object, its text, `[status, text]`, or a function of the requests so far. */
  async function admin(args, answers = {}) {
    const requests = [];
    const port = await serve(({ url }, body) => {
      const given = { ...USUAL, ...answers }[url] ?? {};
      const answer = typeof given === 'function' ? given(requests.join('\n'), own) : given;
      requests.push(`${url} ${body}`);
      if (Array.isArray(answer)) return answer;
      return [200, typeof answer === 'string' ? answer : JSON.stringify(answer)];
    });
    const own = `http://127.0.0.1:${port}`;
    const folder = scratchFolder();
    copyFileSync(packageFile('templates/guest/bin/http-request'), join(folder, 'http-request'));
    chmodSync(join(folder, 'http-request'), 0o755);
    const script = packageFile('templates/profiles/etcd-admin.sh');
    const options = { env: { PATH: `${folder}:/usr/bin:/bin` }, reject: false };
    const words = args === 'digest' ? [args, own] : args.split(' ');
    return { ...(await execa('bash', [script, own, ...words], options)), requests };
  }
  const digest = async (answers) => (await admin('digest', answers)).stdout;
  const changed = (path, fields) => ({ [path]: { ...USUAL[path], ...fields } });

  it("has a digest of revisions, contents, history and members, and not of one member's header", async () => {
    const usual = await digest();
    expect(usual).toMatch(/^revision=9 compacted=4 keys=1 content=\d+ history=77 members=1,ff$/);
    const range = changed('/v3/kv/range', { header: { member_id: '2' } })['/v3/kv/range'];
    const spaced = JSON.stringify(range).replaceAll(',', ', ');
    expect(await digest({ '/v3/kv/range': spaced })).toBe(usual);
    const other = { kvs: [{ key: 'YQ==', mod_revision: '9', value: 'Mg==' }] };
    expect(await digest(changed('/v3/kv/range', other))).toMatch(/^revision=9 /);
    expect(await digest(changed('/v3/kv/range', other))).not.toBe(usual);
  });

  it('leaves out the hash of a store with no keys, in which releases differ', async () => {
    expect(await digest({ '/v3/kv/range': { header } })).toMatch(/ keys=0 .* history=none /);
  });

  it.each(Object.keys(USUAL))('prints no digest if %s fails', async (path) => {
    for (const answer of [[503, '{"error":"stopped"}'], '{"header":{"rev'])
      expect(await admin('digest', { [path]: answer })).toMatchObject({ exitCode: 2, stdout: '' });
  });

  it.each([
    [0, {}],
    [0, { alarms: [{ memberID: '1', alarm: 'NOSPACE' }] }],
    [1, { alarms: [{ memberID: '1', alarm: 'CORRUPT' }] }],
    [2, [503, '{"error":"etcdserver: request timed out"}']],
  ])('checks the alarms with status %d for %j', async (exitCode, answer) => {
    expect(await admin('alarms', { '/v3/maintenance/alarm': answer })).toMatchObject({ exitCode });
  });

  it('removes a member only if it is listed, and trusts no list without a quorum', async () => {
    const removal = '/v3/cluster/member/remove {"ID":"255"}';
    expect((await admin('remove http://b:2380')).requests).toContain(removal);
    expect(await admin('remove http://c:2380')).toMatchObject({
      exitCode: 0,
      requests: { length: 2 },
    });
    const cutOff = { '/v3/kv/range': [503, '{}'] };
    expect(await admin('remove http://c:2380', cutOff)).toMatchObject({ exitCode: 2 });
  });

  it.each([
    [0, '255'],
    [2, '254'],
  ])('ends an add with %d if another member lists the new one as %s', async (exitCode, id) => {
    const list = (before, own) => {
      const added = before.includes('member/add')
        ? [member(before.split('member/list').length > 2 ? id : '255', 'b')]
        : [];
      return { header, members: [member('1', 'a', { clientURLs: [own] }), ...added] };
    };
    const result = await admin('add http://b:2380', { '/v3/cluster/member/list': list });
    expect(result).toMatchObject({ exitCode });
    expect(result.requests).toContain('/v3/cluster/member/add {"peerURLs":["http://b:2380"]}');
  });

  it('adds no member twice', async () => {
    expect(await admin('add http://b:2380')).toMatchObject({
      exitCode: 0,
      requests: { length: 2 },
    });
  });
});
