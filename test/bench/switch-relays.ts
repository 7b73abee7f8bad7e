import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { withDeadline } from '../../src/util/wait.js';
import { listenOnce } from '../machines/network/wire.js';

export const ourSwitch = (paths) =>
  fork(fileURLToPath(new URL('switch-process.ts', import.meta.url)), paths, {
    execArgv: ['--import', import.meta.resolve('tsx')],
  });

export const socat = (options) => (paths) =>
  spawn('socat', [...options, ...paths.map((path) => `UNIX-CONNECT:${path}`)]);

/** Starts a relay between two sockets, which stand for guests 0 and 1, for the time of `work`. */
export async function withRelay(start, work) {
  const folder = await mkdtemp(join(tmpdir(), 'testbed-bench-'));
  const paths = [join(folder, '0'), join(folder, '1')];
  const listeners = await Promise.all(paths.map((path) => listenOnce(path)));
  const child = start(paths);
  const ended = once(child, 'exit').then(() => {
    throw new Error(`${child.spawnfile} ended in the middle of the benchmark.`);
  });
  const setEffects = async (effects, seed = 1) => {
    child.send(effects.map((effect) => ({ from: 0, to: 1, effect, seed })));
    await once(child, 'message');
  };
  const run = async () => {
    const [sender, receiver] = await Promise.all(listeners.map(({ accepted }) => accepted));
    try {
      return await work({ sender, receiver, setEffects });
    } finally {
      sender.destroy();
      receiver.destroy();
    }
  };
  try {
    return await withDeadline(Promise.race([run(), ended]), {
      timeoutMs: 30 * 60_000,
      onTimeout: () => new Error(`Frames sent through ${child.spawnfile} never arrived.`),
    });
  } finally {
    child.kill();
    for (const { server } of listeners) server.close();
    await rm(folder, { recursive: true });
  }
}
