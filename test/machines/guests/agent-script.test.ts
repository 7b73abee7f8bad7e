import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { Agent } from '../../../src/machines/guests/agent.js';
import { packageFile } from '../../../src/util/locations.js';
import { signalProcess } from '../../../src/util/processes.js';
import { seededRandom } from '../../../src/util/random.js';
import { scratchFolder } from '../../support/scratch.js';

/** The guests' own script in the host's shell, behind a line that `damage` acts on both ways. */
function connect(damage = (line) => line) {
  const folder = scratchFolder();
  const script = packageFile('test', 'machines', 'guests', 'agent-on-host.sh');
  const shell = spawn('sh', [script, packageFile('templates', 'guest', 'lib'), folder], {
    detached: true,
    stdio: ['ignore', 'ignore', 'inherit', 'pipe'],
  });
  onTestFinished(() => signalProcess(-shell.pid, 'SIGKILL'));
  const port = shell.stdio[3].on('error', () => undefined);
  const pass = (chunk) => String(chunk).replace(/.*\n/g, damage);
  const socket = new Duplex({
    read: () => undefined,
    write: (chunk, _, done) => port.write(pass(chunk), done),
  });
  port.on('data', (chunk) => socket.push(pass(chunk)));
  const events = [];
  const agent = new Agent(socket, 'replica-1', (words) => events.push(words.join(' ')), 5);
  onTestFinished(() => agent.close());
  return { agent, port, events, folder, done: () => readFileSync(join(folder, 'done'), 'utf8') };
}

test.each([1, 2, 3])('with lines lost and cut, each request runs once (seed %i)', async (seed) => {
  const random = seededRandom(seed);
  const { agent, events, folder, done } = connect((line) => {
    const chance = random();
    const at = Math.floor(random() * line.length);
    if (chance < 0.1) return '';
    if (chance < 0.15) return line.slice(at);
    return chance < 0.2 ? line.slice(0, at) : line;
  });
  const words = Array.from({ length: 70 }, (_, index) => `é #${index}`);
  for (const [index, word] of words.entries()) {
    const reply = await agent.request(['note', word], 30_000, index % 2 === 0);
    expect(reply).toEqual({ status: 0, output: `noted\n${word}` });
  }
  expect(done()).toBe(words.map((word) => `${word}\n`).join(''));

  const sent = ['crash 1', 'crash 2', 'crash 3', 'heal 1', 'heal 2', 'heal 3'];
  appendFileSync(join(folder, 'events'), sent.map((event) => `- event ${event}\n`).join(''));
  await expect.poll(() => agent.request([], 30_000).then(() => events.toSorted())).toEqual(sent);
});

test('a request that was left in the port for an earlier boot does not run', async () => {
  const { agent, port, done } = connect();
  port.write('p123abc1 \nq123abc2 note stale #19\nv123abc3 note stale\n');
  await agent.request(['note', 'fresh'], 30_000, true);
  expect(done()).toBe('fresh\n');
});

test('a greeting that the firmware swallows is sent again', async () => {
  let swallowed = 0;
  const { agent } = connect((line) => (line.includes('hello') || swallowed++ < 3 ? '' : line));
  expect(await agent.request(['note', 'x'], 30_000)).toMatchObject({ status: 0 });
});

test('an ordered request runs after one that timed out, and one that timed out waiting never runs', async () => {
  const { agent, folder, done } = connect();
  await agent.request(['note', 'first'], 30_000, true);
  const slow = agent.request(['note-when-released', 'slow'], 30_000, true);
  await expect(agent.request(['note', 'given up'], 20, true)).rejects.toThrow('did not answer');
  const last = agent.request(['note', 'last'], 30_000, true);
  await expect.poll(async () => (await agent.request(['count-queued'], 30_000)).output).toBe('2');
  writeFileSync(join(folder, 'released'), '');
  await Promise.all([slow, last]);
  expect(done()).toBe('first\nslow\nlast\n');
});
