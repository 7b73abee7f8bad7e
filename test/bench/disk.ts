import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { cliFor } from '../support/cli.js';
import { SECOND_RELEASE } from '../support/releases.js';
import { secondRelease } from './release.js';
import { timed } from './timing.js';

const PROFILE = packageFile('test', 'bench', 'synced-writes.yaml');
/** In the order of the service's answer. */
const WRITES = ['appends with fsync', 'overwrites with fdatasync'];

const waitingFor = (point) => (bed) =>
  bed.fault.inject({ kind: 'power-off', target: 1, ...point }, { wait: false });

/** Neither point ever comes. The disk is recorded for both, and for the second the guest also counts each sync. */
const CONDITIONS = {
  'no fault': async () => undefined,
  'points watched': (bed) => bed.fault.watchPoints(1),
  'a power-off waiting for a rename': waitingFor({ at: 'rename' }),
  'a power-off counting syncs': waitingFor({ at: 'sync', nth: 1e9 }),
};

/** One replica of the last release without crash points, and one of this code, which take turns. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'bench-disk-'));
  const bed = Testbed.open({ workspace: join(folder, 'ours') });
  const ours = cliFor(bed.workspace);
  let release;
  try {
    release = cliFor(join(folder, 'release'), await secondRelease(folder));
    for (const tb of [release, ours])
      await tb.ok(['up', '--profile', PROFILE, '--replicas', 1, '--ssh-port', 'auto']);
    const baseline = { rates: [], resets: [] };
    const samples = Object.keys(CONDITIONS).map((name) => ({ name, rates: [], resets: [] }));
    const sample = async (tb, { rates, resets }) => {
      const answer = await tb.ok(['ssh', 1, '--', 'echo >/tmp/ask; cat /tmp/answer']);
      rates.push(answer.split(' ').map(Number));
      resets.push(await timed(() => tb.ok(['reset'])));
    };
    // Every sample then begins after a reset.
    for (const tb of [release, ours]) await tb.ok(['reset']);
    for (let count = 0; count < runs; count++) {
      await sample(release, baseline);
      for (const each of samples) {
        await CONDITIONS[each.name](bed);
        await sample(ours, each);
      }
    }
    return figures(samples, baseline);
  } finally {
    await release?.(['destroy']);
    await bed.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
}

function figures(samples, baseline) {
  const rates = WRITES.flatMap((writes, index) =>
    samples.map(({ name, rates }) => ({
      name: `4 KiB ${writes}, ${name}`,
      unit: 'a second',
      ours: rates.map((each) => each[index]),
      baseline: { name: SECOND_RELEASE, samples: baseline.rates.map((each) => each[index]) },
      target: { of: 'ratio', atLeast: 0.8 },
    })),
  );
  const resets = samples.map(({ name, resets }) => ({
    name: `reset, with ${name}`,
    unit: 'ms',
    ours: resets,
    baseline: { name: SECOND_RELEASE, samples: baseline.resets },
    target: { of: 'ratio', atMost: 1 },
  }));
  return [...rates, ...resets];
}
