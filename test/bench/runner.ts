import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
// As it is shipped: tsx wraps each named function that is made, which a call would pay for.
import { HistoryWriter } from '../../dist/checking/history/writer.js';
import { pause, startClock } from '../../dist/testing/events/clock.js';
import { Load } from '../../dist/testing/runs/load.js';
import { planRun } from '../../dist/testing/runs/plan.js';
import { recorder } from '../../dist/testing/runs/recorder.js';
import { LOOPBACK } from '../../src/util/sockets.js';

const WARM_UP_MS = 2000;
const LOAD_MS = 10_000;
const ECHO = `require('node:net').createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).pipe(socket))
  .listen(0, '${LOOPBACK}', function () { console.log(this.address().port); })`;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');
const heapMiB = () => (collectGarbage(), process.memoryUsage().heapUsed / 2 ** 20);

/** Each call sends a line on the client's own connection, and waits for it to come back. */
const workload = {
  name: 'echo',
  check: 'register',
  start: () => (client) => {
    let stream = undefined;
    let answered = undefined;
    let count = 0;
    return {
      next: () => ({
        f: 'write',
        key: `k${client.id}`,
        value: ++count,
        async send(call) {
          stream ??= (await call.connect()).on('data', () => answered());
          await new Promise((resolve) => stream.write(`${count}\n`, void (answered = resolve)));
        },
      }),
    };
  },
};

/** A run's load alone: pacing, time-outs and the history's file, with no guests and no checker. */
async function sample(folder, port) {
  const dial = async () => {
    const socket = connect({ port, host: LOOPBACK, noDelay: true });
    return once(socket, 'connect').then(() => socket);
  };
  const bed = {
    workspace: folder,
    info: async () => ({ replicas: 3, clientPort: port }),
    guest: () => ({ connect: dial }),
  };
  const plan = await planRun(bed, { workload, faults: ['none'], clients: 50, rate: 100_000 }, {});
  const history = new HistoryWriter(join(folder, 'history'));
  const keys = new Set();
  const clock = startClock();
  const write = recorder(history, keys, workload.name);
  let calls = 0;
  const record = (event) => void (write(event), (calls += Number(event.type === 'ok')));
  const load = new Load({ bed, plan, clock, keys, record, members: () => [1, 2, 3] });
  const stop = new AbortController();
  const driving = load.drive(stop);
  await pause(WARM_UP_MS);
  const before = { heap: heapMiB(), calls, time: clock() };
  await pause(LOAD_MS);
  const rate = (1000 * (calls - before.calls)) / (clock() - before.time);
  const growth = heapMiB() - before.heap;
  stop.abort();
  await driving;
  load.close();
  history.close();
  rmSync(join(folder, 'history'));
  return { rate, growth };
}

export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const server = spawn(process.execPath, ['-e', ECHO], { stdio: ['ignore', 'pipe', 'inherit'] });
  const samples = [];
  try {
    const port = Number(await once(server.stdout, 'data'));
    for (let count = 0; count < runs; count++) samples.push(await sample(folder, port));
  } finally {
    server.kill();
    rmSync(folder, { recursive: true, force: true });
  }
  return [
    {
      name: 'calls to an echo server',
      unit: 'a second',
      ours: samples.map(({ rate }) => rate),
      target: { atLeast: 10_000 },
    },
    {
      name: "the heap's growth in 10 s of that",
      unit: 'MiB',
      ours: samples.map(({ growth }) => growth),
      target: { atMost: 2 },
    },
  ];
}
