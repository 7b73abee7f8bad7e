import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished, vi } from 'vitest';
import { anyFreePort, listen, LOOPBACK, portOf } from '../../src/host/sockets.js';
import { scratchFolder } from '../support/scratch.js';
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

/** Members reach each other through relays, so that one can be cut off and still serve clients. */
export async function etcdCluster(program) {
  const [folder, ports, peerPorts] = [scratchFolder(), await freePorts(), await freePorts()];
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
  for (const id of IDS) {
    launch(program, [
      ...['--name', `m${id}`, '--data-dir', join(folder, `m${id}`), '--initial-cluster', members],
      ...[
        '--listen-client-urls',
        url(ports[id - 1]),
        '--advertise-client-urls',
        url(ports[id - 1]),
      ],
      ...['--listen-peer-urls', url(peerPorts[id - 1])],
      ...['--initial-advertise-peer-urls', url(relays[id - 1])],
      ...['--heartbeat-interval', '250', '--election-timeout', '2500', '--pre-vote'],
    ]);
  }
  const ask = (port, path, init) => fetch(url(port) + path, init).then((reply) => reply.json());
  const leaders = async () => {
    const post = { method: 'POST', body: '{}' };
    const all = await Promise.all(ports.map((port) => ask(port, '/v3/maintenance/status', post)));
    return IDS.filter((id) => all[id - 1].leader === all[id - 1].header.member_id);
  };
  const apply = ({ effect }) => {
    [[cutOff]] = effect.groups;
    sever();
    return () => (cutOff = undefined);
  };
  const isHealthy = async (port) => (await ask(port, '/health')).health === 'true';
  const waitUntilHealthy = () => Promise.all(ports.map((port) => until(() => isHealthy(port))));
  await waitUntilHealthy();
  return { ...loopbackBed({ ports, protocol: 'etcd', leaders, apply }), waitUntilHealthy };
}

/** Every fault is a crash. */
export async function dqliteCluster(program) {
  const [folder, ports, dbPorts] = [scratchFolder(), await freePorts(), await freePorts()];
  const kills = [];
  const start = async (id) => {
    const [api, db] = [ports, dbPorts].map((list) => `${LOOPBACK}:${list[id - 1]}`);
    const join = id === 1 ? [] : ['--join', `${LOOPBACK}:${dbPorts[0]}`];
    kills[id] = launch(program, ['--api', api, '--db', db, '--dir', folder, ...join]);
    await until(async () => (await (await fetch(`http://${api}/none`)).text()).includes('no rows'));
  };
  for (const id of IDS) await start(id);
  const apply = ({ targets: [id] }) => kills[id]().then(() => () => start(id));
  return loopbackBed({ ports, protocol: 'dqlite', apply });
}

/** Takes `crash` and `isolate`. */
export async function allocDbCluster(program) {
  const folder = scratchFolder();
  const run = (verb, id) =>
    promisify(execFile)(program, [
      verb,
      '--workspace',
      folder,
      ...(id ? ['--replica-id', `${id}`] : []),
    ]);
  onTestFinished(() => run('stop'));
  await run('start');
  const layout = readFileSync(join(folder, 'cluster-layout.txt'), 'utf8');
  const ports = [...layout.matchAll(/client_addr=.*:(\d+)/g)].map(([, port]) => Number(port));
  const apply = async ({ effect: { kind }, targets: [id] }) => {
    await run(kind, id);
    return () => run(kind === 'crash' ? 'restart' : 'heal', id);
  };
  return loopbackBed({ ports, protocol: 'allocdb', apply });
}
