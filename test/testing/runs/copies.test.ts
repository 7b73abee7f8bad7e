// Which copies of a workspace are made, run and destroyed. test/vm/variants.test.ts has real guests.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { stop } from '../../../src/cluster/lifecycle/stop.js';
import { describeService } from '../../../src/cluster/prepare/info.js';
import { serviceFor } from '../../../src/cluster/prepare/prepare-plan.js';
import { resolveSettings } from '../../../src/cluster/prepare/settings.js';
import { Testbed } from '../../../src/cluster/testbed/testbed.js';
import { isRunning } from '../../../src/machines/guests/processes.js';
import { serviceDigest } from '../../../src/machines/seed/build.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { drawSettings } from '../../../src/testing/hunts/load.js';
import { planHunt } from '../../../src/testing/hunts/plan.js';
import { replayCommand } from '../../../src/testing/hunts/replay.js';
import { withCopies } from '../../../src/testing/runs/copies.js';
import { settingsOf } from '../../../src/testing/runs/settings.js';
import { describeVariant } from '../../../src/testing/runs/variant.js';
import { guestError } from '../../../src/util/errors.js';
import { put, refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

vi.mock('../../../src/cluster/lifecycle/stop.js');
vi.mock('../../../src/machines/guests/processes.js');

const PROFILE = `version: 1
name: kv
protocol: etcd
clientPort: 1
binaries: { kv: { optional: true } }
parameters:
  n: { default: 9, vary: [1, 2] }
  mode: { default: a, vary: [b, c] }
  flags: []
start: kv {{n}} {{mode}} {{flags}}
health: kv
`;

/** A running testbed that is nothing but its manifest, as its copies are. */
async function setUp(given = {}) {
  const folder = scratchFolder();
  const profile = put(join(folder, 'kv.yaml'), PROFILE);
  const workspace = join(folder, 'own');
  const running = new Set([workspace]);
  const calls = [];
  const manifestOf = (root) => JSON.parse(readFileSync(new Workspace(root).manifest, 'utf8'));
  const nameOf = (root) => (root === workspace ? 'own' : `n=${manifestOf(root).settings.set?.n}`);
  const prepare = async ({ workspace: root, ...options }) => {
    const settings = resolveSettings({ ...options, image: 'lean' });
    const service = await serviceFor(settings, {});
    const manifest = { version: 1, root, settings, service };
    const digest = await serviceDigest(service);
    put(new Workspace(root).manifest, JSON.stringify({ ...manifest, serviceDigest: digest }));
    put(new Workspace(root).id, basename(root));
  };
  const open = ({ workspace: root }) => ({
    workspace: root,
    emit: () => {},
    info: async () => {
      const { service, settings } = manifestOf(root);
      return { ...describeService(service), replicas: 3, set: settings.set };
    },
    start: async () => {
      if (nameOf(root) === 'n=0') throw guestError('It exited.', `See ${root}.`);
      calls.push(`start ${nameOf(root)}`);
      running.add(root);
    },
    reset: async () => void running.add(root),
    destroy: async () => {
      running.delete(root);
      rmSync(root, { recursive: true });
    },
  });
  await prepare({ workspace, profile, ...given });
  vi.spyOn(Testbed, 'prepare').mockImplementation(prepare);
  vi.spyOn(Testbed, 'open').mockImplementation(open);
  stop.mockImplementation(async ({ root }) => void running.delete(root));
  isRunning.mockImplementation(({ root }) => running.has(root));
  const bed = open({ workspace });
  const { copies } = new Workspace(workspace);
  /** As a run does. Returns what is running then. */
  const use = async (source, variant) => {
    await (await source.bedFor(variant, {})).reset();
    return [...running].map(nameOf).sort();
  };
  return { bed, folder, profile, copies, calls, use, running, manifestOf };
}

describe('the copies of a testbed', () => {
  it('run one at a time, start once, and leave the testbed as it was', async () => {
    const { bed, calls, copies, use, running, manifestOf } = await setUp({ set: { mode: 'x' } });
    const before = manifestOf(bed.workspace);
    await withCopies(bed, 1, {}, async ([beds]) => {
      for (const n of [1, 2, '1', 2]) expect(await use(beds, { set: { n } })).toEqual([`n=${n}`]);
      expect(await use(beds, {})).toEqual(['own']);
      const copy = await beds.bedFor({ set: { n: 1 } }, {});
      expect((await copy.info()).set).toEqual({ mode: 'x', n: 1 });
    });
    expect(calls).toEqual(['start n=1', 'start n=2']);
    expect([[...running], existsSync(copies)]).toEqual([[bed.workspace], false]);
    expect(manifestOf(bed.workspace)).toEqual(before);
  });

  it('are not made for values that the testbed has', async () => {
    const { bed } = await setUp({ set: { n: 1, flags: ['a b', 'c'] } });
    const same = settingsOf({ set: { flags: ['a b', 'c'], n: 1 } });
    expect(await withCopies(bed, 1, {}, ([beds]) => beds.bedFor(same, {}))).toBe(bed);
  });

  it('are at most three, without the one that was used longest ago', async () => {
    const { bed, calls, copies, use } = await setUp();
    await withCopies(bed, 1, {}, async ([beds]) => {
      for (const n of [1, 2, 3, 1, 4, 1, 2]) await use(beds, { set: { n } });
      expect(readdirSync(copies)).toHaveLength(3);
    });
    expect(calls).toEqual([1, 2, 3, 4, 2].map((n) => `start n=${n}`));
  });

  it("of one job do not stop another job's", async () => {
    const { bed, use } = await setUp();
    await withCopies(bed, 2, {}, async ([first, second]) => {
      expect(await use(second, { set: { n: 1 } })).toEqual(['n=1', 'own']);
      expect(await use(first, { set: { n: 1 } })).toEqual(['n=1', 'n=1']);
      expect(await use(second, { set: { n: 2 } })).toEqual(['n=1', 'n=2']);
    });
  });

  it('do not start a testbed that was stopped', async () => {
    const { bed, use, running } = await setUp();
    running.clear();
    await withCopies(bed, 1, {}, ([beds]) => use(beds, { set: { n: 1 } }));
    expect([...running]).toEqual([]);
  });

  it('name the values with which the service does not start', async () => {
    const { bed, use, running } = await setUp();
    await expect(withCopies(bed, 1, {}, ([beds]) => use(beds, { set: { n: 0 } }))).rejects.toThrow(
      refusal('guest', 'with --set n=0. It exited.', 'up --set n=0 --keep-on-failure'),
    );
    expect([...running]).toEqual([bed.workspace]);
  });

  it('warn if the testbed does not start again, and keep the result', async () => {
    const { bed, use } = await setUp();
    const warnings = [];
    const onProgress = ({ type, message }) => type === 'warning' && warnings.push(message);
    bed.reset = () => Promise.reject(new Error('Port 2220 is taken.'));
    const work = ([beds]) => use(beds, { set: { n: 1 } });
    expect(await withCopies(bed, 1, { onProgress }, work)).toEqual(['n=1']);
    expect(warnings).toEqual([expect.stringMatching(/Port 2220 is taken.*reset/)]);
  });

  it('refuse a profile or a second build that has changed', async () => {
    const { bed, folder, profile, use } = await setUp();
    const upgradeTo = { kv: put(join(folder, 'next'), 'one') };
    await withCopies(bed, 1, {}, async ([beds]) => {
      await use(beds, { set: { n: 1 }, upgradeTo });
      put(upgradeTo.kv, 'two');
      await expect(use(beds, { set: { n: 2 }, upgradeTo })).rejects.toThrow('next has changed');
      put(profile, PROFILE.replace('health: kv', 'health: other'));
      await expect(use(beds, { set: { n: 3 } })).rejects.toThrow('have changed since');
    });
  });
});

describe('a variant', () => {
  it.each([
    [{ set: { m: 1 } }, 'no parameter "m"'],
    [{ set: { n: 'many' } }, 'n cannot be "many"'],
    [{ set: { n: {} } }, 'n cannot be a mapping'],
    [{ set: ['n=1'] }, '`set` must be an object'],
    [{ upgradeTo: { other: '/bin/sh' } }, 'no binary "other"'],
    [{ upgradeTo: { kv: '/no/such/build' } }, '/no/such/build does not exist'],
    [{ upgradeTo: 'kv' }, '`upgradeTo` must map names to paths'],
  ])('is refused before anything is made, with %j', async (variant, message) => {
    const { bed, copies } = await setUp();
    await expect(describeVariant(bed, settingsOf(variant))).rejects.toThrow(message);
    expect(existsSync(copies)).toBe(false);
  });

  it('keeps the words of a list apart, as text for a command line', async () => {
    const { profile } = await setUp();
    const flags = ['--a', 'b c', `it's "d"`, ''];
    const startWith = async (set) =>
      (await serviceFor(resolveSettings({ profile, set }), {})).replicas[0].commands.start;
    expect(await startWith(settingsOf({ set: { flags } }).set)).toBe(await startWith({ flags }));
  });

  it('is in the command that replays a run', () => {
    const replay = (variant) => replayCommand({ workload: 'set', ...variant }, 's.yaml', undefined);
    expect(replay({ set: { n: '5', flags: '-a -b' }, upgradeTo: { kv: '/new/kv' } })).toMatch(
      /--set n=5 --set 'flags=-a -b' --upgrade-to '?kv=\/new\/kv'? --fail-on-findings$/,
    );
    expect(replay({ upgradeTo: {} })).toContain('--upgrade-to none');
  });
});

describe('a hunt', () => {
  const plan = (bed, options) => planHunt(bed, { workload: 'register', ...options });
  const drawn = (planned) => [1, 8].map((seed) => drawSettings(seed, planned).set);

  it('draws the values that neither the workspace nor the command has fixed', async () => {
    const { bed } = await setUp({ set: { mode: 'x' } });
    const free = await plan(bed, {});
    expect(free.identity.vary).toEqual({ n: [1, 2] });
    expect(drawn(free)).toEqual(expect.arrayContaining([{ n: '1' }, { n: '2' }]));
    const fixed = await plan(bed, { set: { n: 7 } });
    expect([fixed.identity.vary, drawn(fixed)]).toEqual([undefined, [{ n: '7' }, { n: '7' }]]);
    const off = await plan(bed, { vary: false });
    expect([off.identity.vary, drawn(off)]).toEqual([undefined, [undefined, undefined]]);
  });

  it('knows a second build by its content, and draws upgrades only with one', async () => {
    const { bed, folder } = await setUp();
    const identityWith = async (name, content) =>
      (await plan(bed, { upgradeTo: { kv: put(join(folder, name), content) } })).identity;
    const identity = await identityWith('a', 'one');
    expect(await identityWith('b', 'one')).toEqual(identity);
    expect(await identityWith('a', 'two')).not.toEqual(identity);
    expect(identity.faults).toContain('upgrade');
    expect((await plan(bed, {})).identity.faults).not.toContain('upgrade');
  });
});
