import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { onTestFinished, vi } from 'vitest';
import { anyFreePort, listen, LOOPBACK, portOf } from '../../../src/util/sockets.js';
import { scratchFolder } from '../../support/scratch.js';
import { loopbackBed } from '../runs/loopback-bed.js';

const IDS = [1, 2, 3];
const url = (port) => `http://${LOOPBACK}:${port}`;
const freePorts = () => Promise.all(IDS.map(() => anyFreePort()));
const until = (condition) =>
  vi.waitUntil(() => condition().catch(() => false), { timeout: 45_000, interval: 200 });

function launch(program, args) {
  const child = spawn(program, args, { stdio: 'ignore' });
  const exited = once(child, 'exit');
  const kill = async () => void (child.kill('SIGKILL'), await exited);
  onTestFinished(kill);
  return kill;
}

/**
 * Members reach each other through relays, so that one can be cut off and still serve clients. Any
 * other fault is a crash. With `forgets`, the data goes too, as it would from a tmpfs. With
 * `compacts`, the whole history is compacted every second.
 */
export async function etcdCluster(program, { forgets = false, compacts = false } = {}) {
  const folder = scratchFolder();
  const ports = await freePorts();
  const peerPorts = await freePorts();
  const links = new Set();
  let cutOff;
  const sever = () => links.forEach((link) => link.ends.includes(cutOff) && link.close());
  const relays = await Promise.all(
    IDS.map(async (id) => {
      const server = createServer((near) =>
        near
          .on('error', () => {})
          .once('data', (head) => {
            const from = relays.findIndex((port) => head.includes(`Peerurls: ${url(port)}`)) + 1;
            const far = connect(peerPorts[id - 1], LOOPBACK);
            const close = () => [near, far].forEach((each) => each.destroy(), links.delete(link));
            const link = { ends: [from, id], close };
            links.add(link);
            far.on('error', close).write(head);
            near.on('close', close).pipe(far).pipe(near);
            sever();
          }),
      );
      await listen(server, 0);
      onTestFinished(() => void server.close());
      return portOf(server);
    }),
  );
  const members = IDS.map((id) => `m${id}=${url(relays[id - 1])}`).join();
  const kills = [];
  const start = (id) => {
    kills[id] = launch(program, [
      '--name',
      `m${id}`,
      '--data-dir',
      join(folder, `m${id}`),
      '--initial-cluster',
      members,
      '--listen-client-urls',
      url(ports[id - 1]),
      '--advertise-client-urls',
      url(ports[id - 1]),
      '--listen-peer-urls',
      url(peerPorts[id - 1]),
      '--initial-advertise-peer-urls',
      url(relays[id - 1]),
      '--heartbeat-interval',
      '250',
      '--election-timeout',
      '2500',
      '--pre-vote',
    ]);
  };
  IDS.forEach(start);
  const ask = (port, path, init) => fetch(url(port) + path, init).then((reply) => reply.json());
  const leaders = async () => {
    const post = { method: 'POST', body: '{}' };
    const all = await Promise.all(
      ports.map((port) => ask(port, '/v3/maintenance/status', post).catch(() => undefined)),
    );
    return IDS.filter(
      (id) => all[id - 1]?.header && all[id - 1].leader === all[id - 1].header.member_id,
    );
  };
  const apply = async ({ effect, targets }) => {
    if (effect.kind !== 'partition') {
      await Promise.all(targets.map((id) => kills[id]()));
      if (forgets) targets.forEach((id) => rmSync(join(folder, `m${id}`), { recursive: true }));
      return () => targets.forEach(start);
    }
    [[cutOff]] = effect.groups;
    sever();
    return () => (cutOff = undefined);
  };
  const isHealthy = async (port) => (await ask(port, '/health')).health === 'true';
  const waitUntilHealthy = () => Promise.all(ports.map((port) => until(() => isHealthy(port))));
  await waitUntilHealthy();
  if (compacts) {
    const post = (path, body) =>
      ask(ports[0], path, { method: 'POST', body: JSON.stringify(body) });
    const compact = async () => {
      const { header } = await post('/v3/maintenance/status', {});
      await post('/v3/kv/compaction', { revision: header.revision });
    };
    const timer = setInterval(() => void compact().catch(() => {}), 1000);
    onTestFinished(() => clearInterval(timer));
  }
  return { ...loopbackBed({ ports, protocol: 'etcd', leaders, apply }), waitUntilHealthy };
}

/** Every fault is a crash. With `forgets`, the data goes too, as it would from a tmpfs. */
export async function dqliteCluster(program, { forgets = false } = {}) {
  const folder = scratchFolder();
  const ports = await freePorts();
  const dbPorts = await freePorts();
  const kills = [];
  const start = async (id) => {
    const [api, db] = [ports, dbPorts].map((list) => `${LOOPBACK}:${list[id - 1]}`);
    const join = id === 1 ? [] : ['--join', `${LOOPBACK}:${dbPorts[0]}`];
    kills[id] = launch(program, ['--api', api, '--db', db, '--dir', folder, ...join]);
    await until(async () => (await (await fetch(`http://${api}/none`)).text()).includes('no rows'));
  };
  for (const id of IDS) await start(id);
  const voters = ['--servers', `${LOOPBACK}:${dbPorts[0]}`, 'demo', '.cluster'];
  const shell = join(dirname(program), 'dqlite');
  await until(async () => (await execa(shell, voters)).stdout.match(/voter/g).length === 3);
  const apply = async ({ targets }) => {
    await Promise.all(targets.map((id) => kills[id]()));
    if (!forgets) return () => Promise.all(targets.map(start));
    for (const name of readdirSync(folder)) rmSync(join(folder, name), { recursive: true });
    return async () => {
      for (const id of targets) await start(id);
    };
  };
  return loopbackBed({ ports, otherPorts: { 9000: dbPorts }, protocol: 'dqlite', apply });
}

/** Takes `crash` and `isolate`, and has the verbs of the control script that a failover uses. */
export async function allocDbCluster(program) {
  const folder = scratchFolder();
  // One at a time, since on one host the replicas share a timeline file.
  let last = Promise.resolve();
  const run = (verb, id, options) => {
    const args = [verb, '--workspace', folder, ...(id ? ['--replica-id', `${id}`] : [])];
    const next = () => execa(program, args, options);
    return (last = last.then(next, next));
  };
  onTestFinished(() => run('stop'));
  await run('start');
  const layout = readFileSync(join(folder, 'cluster-layout.txt'), 'utf8');
  const values = (key) =>
    [...layout.matchAll(RegExp(`\\.${key}=(.*)`, 'g'))].map(([, each]) => each);
  const ports = values('client_addr').map((address) => Number(address.split(':')[1]));
  const statuses = () =>
    Promise.all(
      values('control_addr').map(async (address) => {
        const asked = execa(program, ['control-status', '--addr', address], { reject: false });
        return (await asked).stdout;
      }),
    );
  const leaders = async () => {
    const all = await statuses();
    return IDS.filter((id) => /^role=primary$/m.test(all[id - 1]));
  };
  const apply = async ({ effect: { kind }, targets: [id] }) => {
    await run(kind, id);
    return () => run(kind === 'crash' ? 'restart' : 'heal', id);
  };
  const bed = loopbackBed({ ports, protocol: 'allocdb', leaders, apply });
  const tar = (args, input) => execa('tar', ['-C', folder, ...args], { input });
  Object.assign(bed.control, {
    exportReplica: (id, file) => tar(['-czf', file, `replica-${id}`]),
    async run([verb, id], { input, reject }) {
      if (verb === 'status') return { stdout: (await statuses()).join('\n') };
      if (verb !== 'import-replica') return run(verb, id, { reject });
      rmSync(join(folder, `replica-${id}`), { recursive: true });
      return tar(['-xzf', '-'], input);
    },
  });
  return bed;
}
