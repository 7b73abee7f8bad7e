import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, it, onTestFinished } from 'vitest';
import { packageFile } from '../../../src/util/locations.js';
import { scratchFolder } from '../../support/scratch.js';

const REQUEST = { leader: 0, exec: 8, remove: 14, dump: 15, cluster: 16, transfer: 17 };
const VOTER = 0;
const SPARE = 2;
const PAGE = 4096;

function word(value) {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32LE(value);
  return bytes;
}
const text = (value) => Buffer.concat([Buffer.from(value), Buffer.alloc(8 - (value.length % 8))]);

async function database(sql) {
  const file = join(scratchFolder(), 'db');
  const script = 'import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])';
  await execa('python3', ['-ISc', script, file, sql]);
  return readFileSync(file);
}

/** Nodes that speak dqlite's protocol, each with its own databases. The first leads. */
async function cluster(...nodes) {
  const state = { members: [], changes: [], commits: true };
  const answer = ({ databases = {} }, type, body) => {
    if (type === REQUEST.leader) return [word(1), text(nodes[0].address)];
    if (type === REQUEST.cluster) {
      const row = ({ id, address, role = VOTER }) => [word(id), text(address), word(role)];
      return [word(state.members.length), ...state.members.flatMap(row)];
    }
    if (type === REQUEST.dump) {
      const name = body.toString('utf8', 0, body.indexOf(0));
      const data = databases[name] ?? Buffer.alloc(0);
      return [word(2), text(name), word(data.length), data, text(`${name}-wal`), word(0)];
    }
    if (type === REQUEST.exec && !state.commits) return undefined;
    if (type === REQUEST.transfer) state.changes.push('transfer');
    if (type === REQUEST.remove) {
      state.changes.push(`remove ${body.readUInt32LE(0)}`);
      state.members = state.members.filter(({ id }) => id !== body.readUInt32LE(0));
    }
    return [word(0)];
  };
  for (const [index, node] of nodes.entries()) {
    const server = createServer((socket) => {
      let received = Buffer.alloc(0);
      let start = 8; // The version comes first.
      socket.on('error', () => {});
      socket.on('data', (chunk) => {
        received = Buffer.concat([received, chunk]);
        if (received.length < start + 8) return;
        const end = start + 8 + 8 * received.readUInt32LE(start);
        if (received.length < end) return;
        const fields = answer(node, received[start + 4], received.subarray(start + 8, end));
        start = end;
        const body = Buffer.concat(fields ?? [word(1), text('leadership lost')]);
        const header = word(body.length / 8);
        header[4] = fields ? 1 : 0;
        socket.write(Buffer.concat([header, body]));
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    Object.assign(node, { id: index + 1, address: `127.0.0.1:${server.address().port}`, server });
    state.members.push(node);
  }
  const program = packageFile('templates', 'profiles', 'dqlite-admin.py');
  const admin = (node, ...args) =>
    execa('python3', ['-IS', program, node.address, ...args], { reject: false });
  const onEach = (command) => Promise.all(nodes.map((node) => admin(node, command)));
  return { state, nodes, admin, onEach };
}

const holding = async (value) => ({
  databases: {
    demo: await database(`CREATE TABLE model (value UNIQUE); INSERT INTO model VALUES (${value})`),
  },
});

it("digests each node's own copy, and the leader's for a spare", async () => {
  const [one, two] = await Promise.all([holding(1), holding(2)]);
  const { onEach } = await cluster(one, { ...one }, two, { role: SPARE });
  const [leader, ...others] = (await onEach('digest')).map(({ stdout }) => stdout);
  expect(leader).toMatch(/^[0-9a-f]{64}$/);
  expect(others[1]).toMatch(/^[0-9a-f]{64}$/);
  expect(others.map((digest) => digest === leader)).toEqual([true, false, true]);
});

it('tells damage from a node that does not answer', async () => {
  const sound = await holding(1);
  const damaged = { databases: { demo: Buffer.from(sound.databases.demo).fill(7, 2 * PAGE) } };
  const { nodes, onEach } = await cluster(sound, damaged, {});
  nodes[2].server.close();
  expect(await onEach('integrity')).toMatchObject([
    { exitCode: 0, stdout: '' },
    { exitCode: 1, stdout: expect.stringMatching(/^demo: /) },
    { exitCode: 2, stderr: expect.stringContaining('refused') },
  ]);
});

it('has a position only once the client has read', async () => {
  const testbed = await database('CREATE TABLE barrier (count); INSERT INTO barrier VALUES (7)');
  const read = await cluster({ databases: { testbed } }, {});
  expect(await read.onEach('position')).toMatchObject([{ stdout: '7' }, { stdout: '0' }]);
  expect(await (await cluster({})).onEach('position')).toMatchObject([{ exitCode: 2 }]);
});

it('removes a member once, and takes its absence for done only if the leader can commit', async () => {
  const { state, nodes, admin } = await cluster({}, {}, {});
  const remove = async ({ address }) => (await admin(nodes[1], 'remove', address)).exitCode;
  expect([await remove(nodes[2]), await remove(nodes[2])]).toEqual([0, 0]);
  state.commits = false;
  expect([await remove(nodes[2]), await remove(nodes[0])]).toEqual([2, 2]);
  expect(state.changes).toEqual(['remove 3', 'transfer']);
});

it('waits for three voters among three members', async () => {
  const { nodes, admin } = await cluster({}, {}, { role: SPARE });
  expect((await admin(nodes[0], 'voters')).stderr).toContain('only 2 of 3 members vote');
  nodes[2].role = VOTER;
  expect((await admin(nodes[0], 'voters')).exitCode).toBe(0);
});
