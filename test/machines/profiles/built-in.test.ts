import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BUILT_IN_PROFILES, isBuiltIn } from '../../../src/machines/profiles/built-in.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { scratchFolder } from '../../support/scratch.js';

const load = (profile, replicas = 3) =>
  loadService({ profile, replicas, binaries: { '{{binary}}': '/host/binary' } });

/** Runs a script as a guest would, with stand-ins for the programs that it calls. */
function run(script, standIns, args = []) {
  const cwd = scratchFolder();
  for (const [name, body] of Object.entries(standIns)) {
    writeFileSync(join(cwd, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  }
  const options = { cwd, env: { PATH: `${cwd}:/usr/bin:/bin` }, extendEnv: false, reject: false };
  return execa('/bin/sh', ['-ec', script, 'command', ...args], options);
}
const printing = (text) => `cat <<'END'\n${text}\nEND`;

it.each(BUILT_IN_PROFILES)('%s loads under its own name', async (name) => {
  expect(await load(name)).toMatchObject({ name, protocol: name });
  expect([isBuiltIn(name), isBuiltIn(`${name}.yaml`)]).toEqual([true, false]);
});

describe('allocdb', () => {
  it("writes the layout that AllocDB's tools expect, byte for byte", async () => {
    for (const { files } of (await load('allocdb')).replicas) {
      const { content } = files.find(({ to }) => to === '/var/lib/allocdb/cluster-layout.txt');
      // The digest of the layout in AllocDB's contract for three replicas.
      expect(createHash('sha256').update(content).digest('hex')).toBe(
        '5d37a5570756490fe8008ebb56deb14397ce3e6e6e751828222f5258d49ec9a5',
      );
    }
  });

  it('puts the binary on all guests', async () => {
    const { control, replicas } = await load('allocdb');
    const to = '/usr/local/bin/allocdb-local-cluster';
    for (const { files } of [control, ...replicas]) {
      expect(files).toContainEqual({ to, mode: 0o755, hostPath: '/host/binary' });
    }
  });

  it('takes three replicas only', async () => {
    await expect(load('allocdb', 5)).rejects.toThrow('a replica count of 3, not 5');
  });

  it.each([
    ['active', 'primary', 0],
    ['faulted', 'backup', 1],
  ])('reads state=%s and role=%s', async (state, role, exitCode) => {
    const { commands } = (await load('allocdb')).replicas[0];
    const reply = `status=ok\nstate=${state}\nrole=${role}\ncurrent_view=1`;
    const standIns = { 'allocdb-local-cluster': printing(reply) };
    expect(await run(commands.health, standIns)).toMatchObject({ exitCode });
    expect(await run(commands.role, standIns)).toMatchObject({ stdout: role });
  });
});

describe('etcd', () => {
  it('lists every member in the initial cluster', async () => {
    const { commands } = (await load('etcd', 2)).replicas[1];
    const { stdout } = await run(commands.start, { etcd: 'echo "$@"' });
    expect(stdout).toContain(
      ' --initial-cluster replica-1=http://172.31.1.11:2380,replica-2=http://172.31.1.12:2380 ',
    );
  });

  it.each([
    ['12', 'StateLeader', 'leader'],
    ['c3', 'StateFollower', 'follower'],
    ['0', 'StateFollower', 'candidate'],
    ['0', 'StatePreCandidate', 'candidate'],
  ])('reads the leader %s and %s as %s', async (lead, raftState, stdout) => {
    const { commands } = (await load('etcd')).replicas[0];
    const reply = `{\n"raft.status": ${JSON.stringify({ id: '12', lead, raftState })}\n}`;
    expect(await run(commands.role, { 'http-request': printing(reply) })).toMatchObject({ stdout });
  });

  it.each([
    [['get', 'k'], 'http://172.31.1.11:2379,http://172.31.1.12:2379 20s'],
    [['--endpoints', 'x', 'get', 'k'], 'unset 20s'],
    [['get', 'k', '--endpoints=x', '--command-timeout=1s'], 'unset unset'],
    [['put', '--', '--endpoints', 'v'], 'http://172.31.1.11:2379,http://172.31.1.12:2379 20s'],
  ])('gives etcdctl %j the defaults that it lacks', async (args, defaults) => {
    const [wrapper] = (await load('etcd', 2)).control.files;
    const real = 'echo "${ETCDCTL_ENDPOINTS-unset} ${ETCDCTL_COMMAND_TIMEOUT-unset}" "$@"';
    const { stdout } = await run(
      wrapper.content.replace('/usr/bin/etcdctl', 'real'),
      { real },
      args,
    );
    expect(stdout).toBe(`${defaults} ${args.join(' ')}`);
  });
});

describe('dqlite', () => {
  it('installs a dqlite-demo only if it is given one', async () => {
    const installed = ({ replicas }) =>
      replicas[0].files.find(({ to }) => to === '/usr/local/bin/dqlite-demo')?.hostPath;
    const binaries = { 'dqlite-demo': '/host/demo' };
    const own = await loadService({ profile: 'dqlite', replicas: 3, binaries });
    expect([installed(await load('dqlite')), installed(own)]).toEqual([undefined, '/host/demo']);
  });

  it('has all but the first replica join', async () => {
    const joins = [];
    for (const { commands } of (await load('dqlite')).replicas) {
      const { stdout } = await run(commands.start, { 'dqlite-demo': 'echo "$@"' });
      joins.push(/--join (\S+)/.exec(stdout)?.[1]);
    }
    expect(joins).toEqual([undefined, '172.31.1.11:9000', '172.31.1.11:9000']);
  });

  it('tries a failed start again, but never a crash', async () => {
    const { commands } = (await load('dqlite')).replicas[0];
    const demo = 'echo run; [ -e tried ] && exit 2; : >tried; exit 1';
    const result = await run(commands.start, { 'dqlite-demo': demo, sleep: '' });
    expect(result).toMatchObject({ stdout: 'run\nrun', exitCode: 2 });
  });

  it.each([
    [3, 'voter\nspare\nspare', 1],
    [3, 'voter\nvoter\nvoter', 0],
    [2, 'voter\nspare', 0],
  ])('with %d replicas as %j, ends `join` with %d', async (replicas, roles, exitCode) => {
    const { commands } = (await load('dqlite', replicas)).replicas[0];
    expect(await run(commands.join, { dqlite: printing(roles) })).toMatchObject({ exitCode });
  });

  it.each([
    ['Error: sql: no rows in result set', 0, 0],
    ['sql: no rows in result set', 1, 0],
    ['Error: no available dqlite leader server found', 0, 1],
    ['', 1, 1],
  ])('judges health by %j, not by the HTTP status', async (reply, failed, exitCode) => {
    const { commands } = (await load('dqlite')).replicas[0];
    const standIns = { 'http-request': `${printing(reply)}\nexit ${failed}` };
    expect(await run(commands.health, standIns)).toMatchObject({ exitCode });
  });

  it.each([
    ['leader', (own) => own],
    ['follower', () => '127.0.0.2:9000'],
    ['follower', () => ''],
  ])('asks a node who leads, and prints %s', async (stdout, leaderOf) => {
    const server = createServer((socket) => {
      // The id holds the bytes that a shell is likeliest to trip over.
      const reply = Buffer.from('0400000001000000' + '0a005c20ff00c3a9' + '00'.repeat(24), 'hex');
      reply.write(leaderOf(`127.0.0.1:${socket.localPort}`), 16);
      socket.on('error', () => {}).once('data', () => socket.write(reply));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const [{ hostPath }] = (await load('dqlite')).replicas[0].files;
    const args = [hostPath, '127.0.0.1', String(server.address().port)];
    expect(await execa('bash', args)).toMatchObject({ stdout });
  });
});
