// Hunting and shrinking on Debian's etcd, beside the release that first had them. One cluster runs at a time.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cliFor } from '../support/cli.js';
import { SECOND_RELEASE } from '../support/releases.js';
import { secondRelease } from './release.js';
import { timed } from './timing.js';

const { BENCH_BUDGET = '10m' } = process.env;
const STALE_READS = ['--workload', 'register', '--option', 'reads=serializable'];

/** `runs` failed runs are shrunk. The release finds them, so that both can read them. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'bench-hunt-'));
  try {
    const program = await secondRelease(folder);
    const release = await withEtcd(join(folder, 'release'), program, async (tb, root) => {
      const failed = await failedRuns(tb, join(root, 'stale'), runs);
      return { failed, ...(await sample(tb, root, failed)) };
    });
    const ours = await withEtcd(join(folder, 'ours'), undefined, (tb, root) =>
      sample(tb, root, release.failed),
    );
    const figure = (name, unit, key, target?) => ({
      name,
      unit,
      ours: ours[key],
      baseline: { name: SECOND_RELEASE, samples: release[key] },
      target,
    });
    return [
      figure('faults applied under load', 'a minute', 'faults', { atLeast: 2 }),
      figure('those that are no action', 'a minute', 'withoutActions'),
      figure('calls that succeeded', 'a minute', 'calls'),
      figure('shrinking a stale read', 's', 'shrinks', { atMost: 0.5 }),
      figure('steps that are left', 'steps', 'steps'),
      figure('failures of the result', 'in 5', 'failures'),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function withEtcd(root, program, work) {
  const tb = cliFor(join(root, 'testbed'), program);
  try {
    await tb.ok(['up', '--profile', 'etcd', '--ssh-port', 'auto']);
    return await work(tb, root);
  } finally {
    await tb(['destroy']);
  }
}

async function hunted(tb, output, args) {
  await tb(['hunt', ...args, '--no-shrink', '--output', output]);
  return JSON.parse(readFileSync(join(output, 'result.json'), 'utf8'));
}

/** The first run that fails, of hunts that begin at different themes. */
async function failedRuns(tb, root, count) {
  const folders = [];
  for (let seed = 1; folders.length < count; seed++) {
    const { found } = await hunted(tb, `${root}-${seed}`, [...STALE_READS, '--seeds', seed]);
    folders.push(
      ...found.filter(({ type }) => type === 'violation').map((each) => each.folders[0]),
    );
  }
  return folders.slice(0, count);
}

async function sample(tb, root, failed) {
  const args = [
    '--workload',
    'register',
    '--seeds',
    '1-',
    '--keep-going',
    '--budget',
    BENCH_BUDGET,
  ];
  let coverage;
  const huntMs = await timed(
    async () => ({ coverage } = await hunted(tb, join(root, 'hunt'), args)),
  );
  const perMinute = (count) => [(60_000 * count) / huntMs];
  const faults = Object.values(coverage.faultsApplied).reduce((sum, each) => sum + each, 0);
  const results = [];
  const shrinks = [];
  for (const [index, run] of failed.entries()) {
    const output = join(root, `shrunk-${index}`);
    const shrink = async () => results.push(await tb.json(['shrink', run, '--output', output]));
    shrinks.push((await timed(shrink)) / 1000);
  }
  return {
    faults: perMinute(faults),
    withoutActions: perMinute(faults - (coverage.faultsApplied.action ?? 0)),
    calls: perMinute(coverage.counts.ok),
    shrinks,
    steps: results.map(({ steps }) => steps),
    failures: results.map(({ failed }) => failed),
  };
}
