import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { budgetOf } from '../../src/checking/checkers/models.js';
import { checkRegister } from '../../src/checking/checkers/register.js';
import { HEADER } from '../../src/checking/history/json.js';
import { pairEvents } from '../../src/checking/history/pair.js';
import { packageFile } from '../../src/util/locations.js';
import { registers, simulate } from '../checking/checkers/histories.js';
import { openLoop } from '../checking/checkers/open-loop.js';
import { recordedHistories, WHY_SKIPPED } from '../checking/checkers/recorded.js';
import { CLI } from '../support/cli.js';
import { CLOCKS, parseAsJson, timeProcess } from './process-times.js';

const { PORCUPINE_TEST_BINARY = '', PORCUPINE_SOURCE = '' } = process.env;

export async function measure(runs: number) {
  return [
    ...againstParsing(runs),
    ...againstPorcupine(runs),
    await scaling(runs),
    await openCalls(runs),
  ];
}

function againstParsing(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  try {
    const [json, edn] = writeHistories(folder);
    const check = (path) => () =>
      timeProcess([process.execPath, CLI, 'check', '--model', 'register', path]);
    const baseline = ['reading and parsing the JSON', () => parseAsJson(json)];
    return [
      ...inTurn(runs, 'check 300,000 operations', check(json), baseline, 1.3),
      ...inTurn(runs, 'the same in EDN', check(edn), baseline, 2.5),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** One history, as a run writes it and as Jepsen does. */
function writeHistories(folder) {
  const service = registers({ perKey: 200 });
  const events = simulate(service, { seed: 1, operations: 300_000, timeouts: 0.02 });
  const jsonLine = ({ process, type, f, key, value, error, time }) => {
    const replica = type === 'invoke' ? 1 + (process % 3) : undefined;
    const rounded = Math.round(time * 1000) / 1000;
    return JSON.stringify({ process, type, f, key, value, error, time: rounded, replica });
  };
  const edn = (value) =>
    Array.isArray(value) ? `[${value.map(edn).join(' ')}]` : (value ?? 'nil');
  const inputs = new Map();
  const ednLine = ({ process, type, f, key, value, error, time }, index) => {
    if (type === 'invoke') inputs.set(process, value);
    const fields = [
      `:index ${index}`,
      `:time ${Math.round(time * 1e6)}`,
      `:type :${type === 'unknown' ? 'info' : type}`,
      `:process ${process}`,
      `:f :${f}`,
      `:value ${edn([key.slice(1), f === 'read' ? value : inputs.get(process)])}`,
      ...(error ? [`:error "${error}"`] : []),
    ];
    return `{${fields.join(', ')}}`;
  };
  const write = (name, lines) => {
    writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
    return join(folder, name);
  };
  return [
    write('history.jsonl', [JSON.stringify(HEADER), ...events.map(jsonLine)]),
    write('history.edn', events.map(ednLine)),
  ];
}

/** Each side reads the same files, checks them key by key, and fails on a verdict that is wrong. */
function againstPorcupine(runs) {
  if (!existsSync(PORCUPINE_TEST_BINARY) || !existsSync(PORCUPINE_SOURCE)) {
    console.error(
      "Skipped the rows against Porcupine: set PORCUPINE_TEST_BINARY to Porcupine's compiled tests, " +
        'and PORCUPINE_SOURCE to its checkout.',
    );
    return [];
  }
  const program = packageFile('test', 'bench', 'check-files.mjs');
  const ours = (model, files) => () =>
    timeProcess([process.execPath, program, model, ...files.map((each) => each.join('='))]);
  const c50 = [['valid', join(PORCUPINE_SOURCE, 'test_data', 'kv', 'c50-ok.txt')]];
  const name = 'linearizable() with a key-value model on c50-ok';
  const figures = inTurn(runs, name, ours('kv', c50), porcupine(['TestKv50ClientsOk']), 1.5);
  const recorded = recordedHistories();
  if (recorded.length === 0) {
    console.error(`Skipped the recorded Jepsen histories: ${WHY_SKIPPED}.`);
    return figures;
  }
  const files = recorded.map(({ verdict, path }) => [verdict, path]);
  const tests = recorded.map(({ name }) => `TestEtcdJepsen${/\d+/.exec(name)[0]}`);
  const title = `register on ${recorded.length} recorded etcd histories`;
  return [...figures, ...inTurn(runs, title, ours('register', files), porcupine(tests), 0.5)];
}

function porcupine(tests) {
  const run = () => {
    const command = [PORCUPINE_TEST_BINARY, '-test.v', `-test.run=^(${tests.join('|')})$`];
    const times = timeProcess(command, { cwd: PORCUPINE_SOURCE });
    const passed = times.output.match(/^--- PASS/gm)?.length ?? 0;
    if (passed !== tests.length)
      throw new Error(`Porcupine ran ${passed} of ${tests.length} tests.`);
    return times;
  };
  return ['Porcupine', run];
}

/** Whole processes, ours and the baseline in turn, with a figure for each clock. */
function inTurn(runs, name, ours, [against, baseline], atMost) {
  const rounds = Array.from({ length: runs }, () => [baseline(), ours()]);
  return CLOCKS.map((clock) => ({
    name: `${name}, ${clock}`,
    unit: 'ms',
    ours: rounds.map(([, times]) => times[clock]),
    baseline: { name: against, samples: rounds.map(([times]) => times[clock]) },
    target: { of: 'ratio', atMost },
  }));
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

async function openCalls(runs) {
  const [few, many] = [5, 100].map((open) => openLoop({ seed: 1, operations: 100_000, open }));
  await timeCheck(many, 'valid');
  const pairs = await sample(runs, async () => [
    await timeCheck(many, 'valid'),
    await timeCheck(few, 'valid'),
  ]);
  return {
    name: 'check 100,000 operations on one key, 100 open at once',
    unit: 'ms',
    ours: pairs.map(([time]) => time),
    baseline: { name: '5 open at once', samples: pairs.map(([, time]) => time) },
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
