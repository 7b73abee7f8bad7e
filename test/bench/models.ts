// How each model's time and memory grow up to the limits of a history, and whether it survives a small heap.
// BENCH_MODELS=set,lock measures only those. Each figure is also printed as soon as it is known.
import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MODEL_NAMES } from '../../src/checking/checkers/table.js';
import { HEADER } from '../../src/checking/history/json.js';
import { MAX_EVENTS, MAX_HISTORY_BYTES } from '../../src/checking/history/limits.js';
import { packageFile } from '../../src/util/locations.js';
import { validEvents } from '../checking/checkers/services.js';
import { CLI } from '../support/cli.js';

/** `heaps` are the caps, in MiB, under which the longest history is tried. */
const SHAPES = [
  { name: 'one key', perKey: Infinity, heaps: [1024] },
  { name: 'many keys', perKey: 50, heaps: [256] },
];
const LINES_PER_WRITE = 10_000;

export async function measure(runs: number) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const figures = [];
  const report = (figure) => {
    console.error(JSON.stringify(figure));
    figures.push(figure);
  };
  try {
    for (const model of process.env.BENCH_MODELS?.split(',') ?? MODEL_NAMES) {
      for (const shape of SHAPES) measureShape(model, shape, folder, runs, report);
      if (model !== 'list-append') continue;
      const path = join(folder, 'appends.jsonl');
      writeEvents(path, longTransactions(), MAX_EVENTS / 2);
      report(underCap(model, '8 appends and a read', path, 4096));
    }
    return figures;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The longest history is checked once, since that takes up to a minute. */
function measureShape(model, { name, perKey, heaps }, folder, runs, report) {
  const path = join(folder, 'history.jsonl');
  const write = (count) =>
    writeEvents(path, validEvents(model, { operations: count / 2, perKey, timeouts: 0.02 }), count);
  const sample = (events, count) => {
    const checks = Array.from({ length: count }, () => check(model, path));
    const wrong = checks.find(({ status }) => status !== 0);
    if (wrong) console.error(`${model}, ${name}, ${events} events is not valid: ${wrong.output}`);
    return { events, checks, valid: !wrong };
  };
  const most = write(MAX_EVENTS);
  const sizes = [sample(most, 1)];
  for (const heap of heaps) report(underCap(model, name, path, heap));
  for (const share of [10, 100]) sizes.push(sample(write(Math.round(most / share)), runs));
  for (const [larger, smaller] of [sizes.slice(0, 2), sizes.slice(1)]) {
    for (const [measured, unit] of [
      ['CPU', 'ms'],
      ['memory', 'MiB'],
    ]) {
      // A check that gave up has no figure, and so misses its target.
      const samplesOf = ({ checks, valid }) => checks.map((each) => (valid ? each[measured] : NaN));
      report({
        name: `${model}, ${name}, ${larger.events} events, ${measured}`,
        unit,
        ours: samplesOf(larger),
        baseline: { name: 'a tenth', samples: samplesOf(smaller) },
        target: { of: 'ratio', atMost: 12 },
      });
    }
  }
}

/** The history is valid, so anything but that verdict or an answer that names the heap's limit is a fault. */
function underCap(model, shape, path, heap) {
  const { status, output } = check(model, path, [`--max-old-space-size=${heap}`]);
  const named = status !== null && /heap limit of \d+ MiB/.test(output);
  const answer = status === 0 ? 'valid' : !named ? 'FAULT' : status === 2 ? 'unknown' : 'refused';
  if (answer === 'FAULT') console.error(output.slice(0, 2000));
  return {
    name: `${model}, ${shape}, heap of ${heap} MiB: ${answer}`,
    unit: 'crashes',
    ours: [Number(answer === 'FAULT')],
    target: { atMost: 0 },
  };
}

/** A whole process, with a time limit that a busy host does not reach. */
function check(model, path, flags = []) {
  const usage = ['--import', packageFile('test', 'bench', 'usage-at-exit.mjs')];
  const command = [...flags, ...usage, CLI, 'check', '--model', model, '--time-limit', '10m', path];
  const { status, output } = spawnSync(process.execPath, command, {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(output[3] || '{}');
  const CPU = (userCPUTime + systemCPUTime) / 1000;
  return { status, output: output[1] + output[2], CPU, memory: maxRSS / 1024 };
}

/** Writes up to `most` events, as a run does, within the limit on a file's size. Returns how many. */
function writeEvents(path, events, most) {
  const file = openSync(path, 'w');
  let lines = [`${JSON.stringify(HEADER)}\n`];
  let bytes = lines[0].length;
  let count = 0;
  for (const event of events) {
    event.time &&= Math.round(event.time * 1000) / 1000;
    const line = `${JSON.stringify(event)}\n`;
    if (count === most || (bytes += line.length) > MAX_HISTORY_BYTES) break;
    count++;
    if (lines.push(line) < LINES_PER_WRITE) continue;
    writeFileSync(file, lines.join(''));
    lines = [];
  }
  writeFileSync(file, lines.join(''));
  closeSync(file);
  return count;
}

/** One client. Each transaction appends to a list of its own, and reads the one before. */
function* longTransactions() {
  const elements = [1, 2, 3, 4, 5, 6, 7, 8];
  for (let key = 1; ; key++) {
    const steps = (list) => [
      ...elements.map((each) => ['append', key, each]),
      ['r', key - 1, list],
    ];
    yield { process: 0, type: 'invoke', f: 'txn', value: steps(null) };
    yield { process: 0, type: 'ok', f: 'txn', value: steps(key === 1 ? null : elements) };
  }
}
