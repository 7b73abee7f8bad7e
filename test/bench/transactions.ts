import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { simulateDatabase } from '../checking/checkers/transactions/database.js';
import { CLI } from '../support/cli.js';
import { CLOCKS, parseAsJson, timeProcess } from './process-times.js';

const EXIT_CODES = { valid: 0, invalid: 1 };

/** Whole processes. Every history is checked as strict-serializable, which only some keep to. */
export async function measure(runs: number) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  try {
    return ['list-append', 'rw-register'].flatMap((model) => measureModel(model, folder, runs));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function measureModel(model, folder, runs) {
  const write = (level, transactions) => {
    const path = join(folder, `${level}-${transactions}.jsonl`);
    const events = simulateDatabase({ model, level, transactions, seed: 1 });
    writeFileSync(path, events.map((event) => `${JSON.stringify(event)}\n`).join(''));
    return path;
  };
  const small = write('strict-serializable', 10_000);
  const large = write('strict-serializable', 100_000);
  const cyclic = write('read-committed', 100_000);
  const check = (path, verdict) =>
    timeProcess([process.execPath, CLI, 'check', '--model', model, path], {
      status: EXIT_CODES[verdict],
    });
  const rounds = Array.from({ length: runs }, () => ({
    small: check(small, 'valid'),
    large: check(large, 'valid'),
    parseLarge: parseAsJson(large),
    cyclic: check(cyclic, 'invalid'),
    parseCyclic: parseAsJson(cyclic),
  }));
  return CLOCKS.flatMap((clock) => {
    const samples = (name) => rounds.map((round) => round[name][clock]);
    const figure = (name, ours, baseline, atMost) => ({
      name: `${model}, ${name}, ${clock}`,
      unit: 'ms',
      ours: samples(ours),
      baseline,
      target: { of: 'ratio', atMost },
    });
    const allowance = (name) => ({
      name: '2 x JSON.parse + 2 s',
      samples: samples(name).map((time) => 2 * time + 2000),
    });
    return [
      figure('100,000', 'large', { name: '10,000', samples: samples('small') }, 12),
      figure('100,000', 'large', allowance('parseLarge'), 1),
      figure('100,000 with cycles', 'cyclic', allowance('parseCyclic'), 1),
    ];
  });
}
