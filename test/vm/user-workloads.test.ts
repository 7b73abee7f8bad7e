import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { put } from '../support/bare-host.js';
import { sharedBed, SLOW } from '../support/beds.js';
import { scratchFolder } from '../support/scratch.js';

const { tb } = sharedBed();

/** A workload as TypeScript compiles it to CommonJS, which also keeps a timer. */
function run({
  check = "'register'",
  next = "({ f: ++calls % 2 ? 'read' : 'write', send: async () => null })",
}) {
  const folder = scratchFolder();
  const source = `Object.defineProperty(exports, '__esModule', { value: true });
    const { linearizable } = require('allocdb-qemu-testbed');
    let calls = 0;
    setInterval(() => {}, 1000);
    exports.default = { name: 'mine', check: ${check}, start: () => () => ({ next: () => ${next} }) };`;
  const output = join(folder, 'run');
  const flags = ['--faults', 'none', '--duration', '2s', '--time-limit', '1s', '--output', output];
  return {
    output,
    running: tb(['run', '--workload', put(join(folder, 'mine.cjs'), source), ...flags]),
  };
}

test('a run ends with a report, although its model never returns', SLOW, async () => {
  const { output, running } = run({ check: 'linearizable({ initial: 0, step() { for (;;); } })' });
  const result = await running;
  expect(result, result.stderr).toMatchObject({
    exitCode: 2,
    stdout: expect.stringMatching(
      /^verdict=unknown\nreason=.*time limit was reached before the model/,
    ),
  });
  expect(existsSync(join(output, 'report.html'))).toBe(true);
});

test('a run whose client never returns is ended, and names the workload', SLOW, async () => {
  expect(await run({ next: '{ for (;;); }' }).running).toMatchObject({
    exitCode: 64,
    stderr: expect.stringMatching(/did not respond for 30s.*mine\.cjs/),
  });
});
