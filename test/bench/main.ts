// `npm run bench [-- NAME...]`. BENCH_RUNS sets the number of samples of each figure.
import { cpus, totalmem } from 'node:os';
import { table } from '../../src/cli/print.js';

const SUITES = [
  'command',
  'cluster',
  'deploy',
  'disk',
  'run',
  'runner',
  'clients',
  'switch',
  'checker',
  'transactions',
  'models',
];
/** These take a quarter of an hour or more, and run only when they are named. */
const LONG_SUITES = ['hunt'];
const runs = Number(process.env.BENCH_RUNS ?? 5);
const wanted = process.argv.length > 2 ? process.argv.slice(2) : SUITES;
const known = [...SUITES, ...LONG_SUITES];
const unknown = wanted.filter((name) => !known.includes(name));
if (unknown.length > 0)
  throw new Error(`No benchmark is named ${unknown}. There are: ${known.join(', ')}.`);

// With this set, every start of Node parses certificates, which would flatter our ratios.
delete process.env.NODE_EXTRA_CA_CERTS;

const median = (samples) => {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};
const short = (value) => String(Number(value.toPrecision(Math.abs(value) >= 1000 ? 4 : 3)));
const spread = (samples, unit) =>
  `${short(median(samples))} ${unit} (${short(Math.min(...samples))} to ${short(Math.max(...samples))})`;

function row({ name, unit, ours, baseline, target }) {
  const a = median(ours);
  const b = baseline && median(baseline.samples);
  const kind = target?.of ?? (baseline ? 'ratio' : 'value');
  const value = { ratio: a / b, difference: a - b, value: a }[kind];
  const { atLeast = -Infinity, atMost = Infinity } = target ?? {};
  const bounds = [
    atLeast > -Infinity && `at least ${atLeast}`,
    atMost < Infinity && `at most ${atMost}`,
  ];
  return [
    name,
    spread(ours, unit),
    baseline ? `${baseline.name}: ${spread(baseline.samples, unit)}` : '-',
    kind === 'value' || !Number.isFinite(value) ? '-' : `${kind} ${short(value)}`,
    target
      ? `${bounds.filter(Boolean).join(', ')}: ${value >= atLeast && value <= atMost ? 'met' : 'MISSED'}`
      : '-',
  ];
}

console.log(
  `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
console.log(`Medians of ${runs}, with the least and the most.`);
for (const name of wanted) {
  const figures = await (await import(`./${name}.js`)).measure(runs);
  console.log(
    `\n${table([name.toUpperCase(), 'OURS', 'BASELINE', 'RESULT', 'TARGET'], figures.map(row), 'skipped').join('\n')}`,
  );
}
