import { existsSync } from 'node:fs';
import { runTool } from '../../src/host/tools.js';
import { budgetOf } from '../../src/checkers/models.js';
import { checkRegister } from '../../src/checkers/register.js';
import { pairEvents } from '../../src/history/pair.js';
import { readHistory } from '../../src/history/read.js';
import { registers, simulate } from '../checkers/histories.js';
import { recordedHistories, WHY_SKIPPED } from '../checkers/recorded.js';

export async function measure(runs: number) {
  return [...(await againstPorcupine(runs)), await scaling(runs)];
}

/** Both sides check the same histories once a run, already parsed, in a process that is running. */
async function againstPorcupine(runs) {
  const recorded = recordedHistories();
  if (recorded.length === 0) {
    console.error(`Skipped the recorded Jepsen histories: ${WHY_SKIPPED}.`);
    return [];
  }
  const parsed = await Promise.all(recorded.map(({ path }) => readHistory(path)));
  const ours = await sample(runs, async () => {
    let total = 0;
    for (const [index, { verdict }] of recorded.entries())
      total += await timeCheck(parsed[index], verdict);
    return total;
  });
  const figure = { name: `check ${recorded.length} recorded Jepsen histories`, unit: 'ms', ours };
  const { PORCUPINE_TEST_BINARY: binary = '', PORCUPINE_SOURCE: source = '' } = process.env;
  if (!existsSync(binary) || !existsSync(source)) {
    console.error(
      "Skipped the Porcupine baseline: set PORCUPINE_TEST_BINARY to Porcupine's compiled tests, " +
        'and PORCUPINE_SOURCE to its checkout.',
    );
    return [figure];
  }
  const samples = await sample(runs, () => timePorcupine(binary, source, recorded));
  return [
    { ...figure, baseline: { name: 'Porcupine', samples }, target: { of: 'ratio', atMost: 1 } },
  ];
}

/** Porcupine has a benchmark for each history, whose clock starts once the file is parsed. */
async function timePorcupine(binary, source, recorded) {
  const numbers = recorded.map(({ name }) => /\d+/.exec(name)[0]);
  const args = [
    '-test.run=^$',
    `-test.bench=^BenchmarkEtcdJepsen(${numbers.join('|')})$`,
    '-test.benchtime=1x',
  ];
  const output = await runTool(binary, args, { cwd: source });
  const times = [...output.matchAll(/([\d.]+) ns\/op/g)].map(([, ns]) => ns / 1e6);
  if (times.length !== recorded.length)
    throw new Error(`Porcupine timed ${times.length} of ${recorded.length} histories.`);
  return times.reduce((sum, time) => sum + time);
}

async function scaling(runs) {
  const [small, large] = [10_000, 100_000].map((operations) =>
    pairEvents(simulate(registers({ perKey: 200 }), { seed: 1, operations })),
  );
  await timeCheck(large, 'valid'); // Or the smaller would pay for compiling, and flatter the ratio.
  // Ten checks of the smaller make as much garbage as one of the larger, and so meet the collector.
  const pairs = await sample(runs, async () => {
    const tenSmall = await sample(10, () => timeCheck(small, 'valid'));
    return [await timeCheck(large, 'valid'), tenSmall.reduce((sum, time) => sum + time) / 10];
  });
  return {
    name: 'check 100,000 operations over 500 keys',
    unit: 'ms',
    ours: pairs.map(([time]) => time),
    baseline: { name: '10,000 over 50 keys', samples: pairs.map(([, time]) => time) },
    target: { of: 'ratio', atMost: 13 },
  };
}

async function timeCheck(operations, expected) {
  const started = performance.now();
  const { verdict } = await checkRegister(operations, budgetOf());
  if (verdict !== expected) throw new Error(`The verdict was ${verdict}, not ${expected}.`);
  return performance.now() - started;
}

async function sample(runs, take) {
  const samples = [];
  while (samples.length < runs) samples.push(await take());
  return samples;
}
