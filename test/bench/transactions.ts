import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { simulateDatabase } from '../checkers/transactions/database.js';
import { CLI } from '../support/cli.js';

const PARSE = `require('fs').readFileSync(process.argv[1], 'utf8').trimEnd().split('\\n').map((line) => JSON.parse(line))`;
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
  const check = (path, verdict) => timeNode([CLI, 'check', '--model', model, path], verdict);
  const rounds = Array.from({ length: runs }, () => ({
    small: check(small, 'valid'),
    large: check(large, 'valid'),
    parseLarge: timeNode(['-e', PARSE, large]),
    cyclic: check(cyclic, 'invalid'),
    parseCyclic: timeNode(['-e', PARSE, cyclic]),
  }));
  return ['wall', 'CPU'].flatMap((clock) => {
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

/** The shell's `times` tells the CPU time of all the process's threads, which a busy host barely changes. */
function timeNode(args, verdict = 'valid') {
  const script = '"$@" >/dev/null; status=$?; times; exit $status';
  const started = performance.now();
  const result = spawnSync('sh', ['-c', script, 'sh', process.execPath, ...args], {
    encoding: 'utf8',
  });
  const wall = performance.now() - started;
  if (result.status !== EXIT_CODES[verdict]) {
    throw new Error(`node ${args.join(' ')} ended with ${result.status}: ${result.stderr}`);
  }
  const times = [...result.stdout.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2);
  return { wall, CPU: times.reduce((sum, [, m, s]) => sum + 60_000 * m + 1000 * s, 0) };
}
