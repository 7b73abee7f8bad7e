import { describe, expect, it } from 'vitest';
import { TestbedError } from '../../../../src/util/errors.js';
import { scheduleOf, withProfile } from '../../failures/support.js';
import { read } from '../store.js';
import { DIGEST, POSITION, replicatedStore } from './replicated-store.js';

/** What compares the replicas, and what shows that each has caught up. */
const WAYS = [
  ['a digest and positions', 'digest', DIGEST + POSITION, false],
  ['a digest and a marker', 'digest', DIGEST, true],
  ['a digest alone', 'digest', DIGEST, false],
  ['stale reads and positions', 'reads', POSITION, true],
  ['stale reads alone', 'reads', '', true],
];
const SOUND = { verdict: 'valid', violations: [], findings: [] };
/** The recovery timeout limits each command too, and processes start slowly on a busy host. */
const PROCESSES = { recoveryTimeout: '2s' };
const after = (ms) => {
  let first;
  return () => performance.now() - (first ??= performance.now()) > ms;
};

describe.each(WAYS)('with %s,', (_, means, profile, stale) => {
  it('replicas that agree are read once', async () => {
    const { run, asked } = await replicatedStore({ profile });
    const result = await run({ stale });
    expect(result).toMatchObject({ ...SOUND, coverage: { replicasCompared: [means] } });
    const { finalReads } = result.coverage;
    expect([asked.dump, asked.stale]).toEqual(means === 'digest' ? [3, 0] : [0, 3 * finalReads]);
  });

  it('a replica whose data was changed is named, and the history has no trace of it', async () => {
    const { run, replicas } = await replicatedStore({ profile });
    replicas[1].tampered.set('r1', '999999');
    const result = await run({ stale });
    expect(result).toMatchObject({
      verdict: 'invalid',
      reason: expect.stringContaining('replica-2 differs from replica-1 and replica-3.'),
      violations: [{ anomaly: 'replicas-diverged', replica: 2, operations: [] }],
      findings: [],
    });
    expect(result.violations[0].evidence).toContainEqual(expect.stringMatching(/2: .*999999/));
    expect(JSON.parse(read(result, 'result.json')).check.historyVerdict).toBe('valid');
    expect(read(result, 'history.jsonl')).not.toMatch(/marker|999999/);
  });

  it('a replica that catches up slowly is no alarm', async () => {
    const { run, replicas } = await replicatedStore({ profile });
    const [, , slow] = replicas;
    // Each time that it is asked, it has got one entry further. It begins two behind.
    slow.limit = (length) => Math.min(length, Math.max(length - 2, slow.applied + 1));
    expect(await run({ stale, recoveryTimeout: '4s' })).toMatchObject({
      ...SOUND,
      coverage: { replicasCompared: [means] },
    });
  });

  it('a replica that is stuck is behind, and has not diverged', async () => {
    const { run, replicas } = await replicatedStore({ profile });
    replicas[2].limit = () => 3;
    expect(await run({ stale })).toMatchObject({
      verdict: 'unknown',
      reason: 'The state of replica-3 differs from the others, but may only be older.',
      violations: [],
      findings: [{ name: 'replica-behind', replica: 3 }],
    });
  });

  it('a stuck replica does not hide that the others differ', async () => {
    const { run, replicas } = await replicatedStore({ profile });
    replicas[2].limit = () => 3;
    replicas[0].tampered.set('r1', '999999');
    const { violations } = await run({ stale });
    expect(violations).toMatchObject([
      { message: expect.stringContaining('replica-1 and replica-2 hold 2 different states') },
    ]);
  });

  it('a difference that the service repairs in the background is no alarm', async () => {
    const { run, replicas, asked } = await replicatedStore({ profile });
    const [, odd] = replicas;
    const isDue = after(100);
    odd.tampered.set('r1', '999999');
    odd.limit = (length) => (
      asked.dump + asked.stale > 0 && isDue() && odd.tampered.clear(),
      length
    );
    expect(await run({ stale, recoveryTimeout: '1s' })).toMatchObject(SOUND);
  });
});

describe('a comparison', () => {
  it('says that there is no majority when three replicas hold three states', async () => {
    const { run, replicas } = await replicatedStore({ profile: POSITION });
    replicas[0].tampered.set('r1', '999998');
    replicas[1].tampered.set('r2', '999999');
    const { violations } = await run({ stale: true });
    expect(violations[0].message).toContain('hold 3 different states, and no majority');
    expect(violations[0]).not.toHaveProperty('replica');
    expect(violations[0].evidence).toHaveLength(6);
  });

  it('shows a divergence in every file of the run', async () => {
    const { run, replicas } = await replicatedStore({ profile: POSITION });
    replicas[0].tampered.set('r1', '<b>\u001b');
    const result = await run({ stale: true });
    expect(read(result, 'junit.xml')).toMatch(/replicas-diverged: replica-1 differs[^]*r1 on/);
    expect(read(result, 'report.html')).toMatch(/<pre>r1 on replica-1: .*&#60;b&#62;\\u001b/);
  });

  it.each([1, 3])('passes a replica that always stays %d writes behind', async (lag) => {
    const { run, replicas } = await replicatedStore({ profile: DIGEST });
    replicas[2].limit = (length) => length - lag;
    expect(await run()).toMatchObject(SOUND);
  });

  it('passes replicas whose state never stops changing, and that are never read at one instant', async () => {
    const { run, replicas, put, log } = await replicatedStore({ profile: DIGEST });
    replicas[0].limit = () => (put('tick', String(log.length)), log.length);
    replicas[1].limit = (length) => length - 1;
    replicas[2].limit = (length) => length - 2;
    expect(await run()).toMatchObject(SOUND);
  });

  it('is undecided on digests that never repeat', async () => {
    const { run, replicas } = await replicatedStore({ profile: DIGEST + POSITION });
    replicas[0].limit = (length) => (replicas[0].tampered.set('now', performance.now()), length);
    expect(await run({ recoveryTimeout: '300ms' })).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('still changing after 600ms'),
      coverage: { replicasCompared: [] },
    });
  });

  it('is undecided on digests that differ and that no write changes', async () => {
    const { run } = await replicatedStore({ profile: 'digest: echo {{id}}' });
    expect(await run(PROCESSES)).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('A new write changed no digest'),
      findings: [],
    });
  });

  it('says that nothing compared the replicas', async () => {
    const { run } = await replicatedStore();
    expect(await run()).toMatchObject({ ...SOUND, coverage: { replicasCompared: [] } });
  });

  it('leaves out a replica that refuses stale reads, and says so', async () => {
    const { run, replicas } = await replicatedStore();
    replicas[2].answers = false;
    const result = await run({ stale: true });
    expect(result).toMatchObject({ ...SOUND, coverage: { replicasCompared: ['reads'] } });
    expect(result.coverage.notes.join()).toMatch(
      /of replica-3 could not be compared.*not the leader/,
    );
  });

  it('does not pass a replica that differed, and then stopped answering', async () => {
    const { run, replicas, asked } = await replicatedStore();
    const [, , odd] = replicas;
    odd.tampered.set('r1', '999999');
    odd.limit = (length) => ((odd.answers = asked.stale < 12), length);
    expect((await run({ stale: true })).verdict).toBe('unknown');
  });

  it('reads every replica with fewer clients than replicas', async () => {
    const { run, replicas } = await replicatedStore({ profile: POSITION });
    replicas[2].tampered.set('r2', '999999');
    expect((await run({ stale: true, clients: 1 })).violations).toMatchObject([{ replica: 3 }]);
  });
});

describe('with a workload that writes no markers,', () => {
  it.each([
    ['a digest', DIGEST, { markers: false }],
    ['its stale reads and positions', POSITION, { stale: true, markers: false }],
  ])('a divergence is found by %s', async (_, profile, calls) => {
    const { run, replicas } = await replicatedStore({ profile });
    replicas[0].tampered.set(calls.stale ? 'r1' : 'other', '999999');
    expect((await run(calls)).violations).toMatchObject([{ replica: 1 }]);
  });

  it('stale reads alone cannot tell it from lag', async () => {
    const { run, replicas } = await replicatedStore();
    replicas[0].tampered.set('r1', '999999');
    expect(await run({ stale: true, markers: false })).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('Give the profile a `position` command'),
    });
  });

  it('a difference that one more write hides is not valid', async () => {
    const { run, replicas, log } = await replicatedStore({ profile: DIGEST });
    const [odd] = replicas;
    let end;
    odd.tampered.set('r1', '999999');
    odd.limit = (length) => (length > (end ??= log.length) && odd.tampered.clear(), length);
    expect(await run({ markers: false })).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('may have overwritten the difference'),
    });
  });
});

describe('a digest', () => {
  it.each([
    ['false | sha256sum', 'It exited with 1'],
    ['{ echo part {{id}}; exit 3; } | sha256sum', 'It exited with 3'],
    ["sh -c 'false | sha256sum'", 'the hash of empty input'],
    ['true | md5sum', 'the hash of empty input'],
    ['true | cksum', 'the hash of empty input'],
    ['no-such-program | wc -c', 'A program is missing'],
    ['true', 'It printed nothing'],
    ['exec sleep 60', 'It did not end within 400ms'],
  ])('such as `%s` cannot run', async (command, cause) => {
    const { run } = await replicatedStore({ profile: `digest: |\n  ${command}` });
    expect(await run(command.includes('sleep') ? {} : PROCESSES)).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringMatching(`digest of replica-1, replica-2 and replica-3 .*${cause}`),
      coverage: { replicasCompared: [] },
    });
  });

  const FAILS_ON_2 = 'digest: |\n  { test {{id}} != 2 && echo same; } | sha256sum\n';

  it('that fails on one replica is no divergence, whatever its answers are', async () => {
    const { run } = await replicatedStore({ profile: FAILS_ON_2 });
    expect(await run({ stale: true, ...PROCESSES })).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('The digest of replica-2 could not'),
      coverage: { replicasCompared: ['digest', 'reads'] },
    });
  });

  it('that fails leaves it to the answers to find a divergence', async () => {
    const { run, replicas } = await replicatedStore({ profile: FAILS_ON_2 });
    replicas[1].tampered.set('r1', '999999');
    expect((await run({ stale: true })).violations).toMatchObject([{ replica: 2 }]);
  });

  it('that fails at first is tried again', async () => {
    const { bed, run } = await replicatedStore();
    await withProfile(bed, `digest: |\n  mkdir ${bed.workspace}/{{id}} && exit 1; echo same`);
    expect(await run(PROCESSES)).toMatchObject({
      ...SOUND,
      coverage: { replicasCompared: ['digest'] },
    });
  });

  it('may print a whole dump', async () => {
    const profile = `${POSITION}digest: seq 1000; test {{id}} != 3 || echo more`;
    const { run } = await replicatedStore({ profile });
    const [{ replica, evidence }] = (await run(PROCESSES)).violations;
    expect([replica, evidence[2]]).toEqual([3, expect.stringContaining('3897 bytes of output')]);
  });
});

describe('a replica with a file that a fault damaged', () => {
  const damage = (bed, target) => scheduleOf(bed, { kind: 'file-corrupt', target, path: 'wal' });
  const profile = `${DIGEST}checks: { fsck: 'test {{id}} != 2' }`;

  it('may have another digest, and fail a check', async () => {
    const { bed, run, replicas } = await replicatedStore({ profile });
    replicas[1].tampered.set('unread', 'garbage');
    const result = await run({
      ...damage(bed, 2),
      duration: '600ms',
      rate: 300,
      stale: true,
      ...PROCESSES,
    });
    expect(result).toMatchObject({ ...SOUND, coverage: { checksPassed: { fsck: 2 } } });
    expect(result.coverage.notes.join()).toContain('No digest or check ran on replica-2');
  });

  it('must not answer with the damage', async () => {
    const { bed, run, replicas } = await replicatedStore({ profile });
    replicas[1].tampered.set('r1', '999999');
    const result = await run({
      ...damage(bed, 2),
      duration: '600ms',
      rate: 300,
      stale: true,
      ...PROCESSES,
    });
    expect(result.violations).toMatchObject([
      { replica: 2, message: expect.stringContaining('A fault had damaged a file of replica-2') },
    ]);
  });
});

describe('in a cluster that did not recover,', () => {
  it('the healthy replicas are still compared and checked', async () => {
    const profile = `${DIGEST}${POSITION}checks: { up: 'test {{id}} != 3' }`;
    const { bed, run, replicas } = await replicatedStore({ profile });
    bed.waitUntilHealthy = async ({ replicas: ids = [3] }) => {
      if (ids.includes(3)) throw new TestbedError('guest', 'replica-3 is not healthy.', '');
    };
    expect(await run(PROCESSES)).toMatchObject({
      verdict: 'unknown',
      coverage: { replicasCompared: ['digest'], checksPassed: { up: 2 } },
    });
    replicas[0].tampered.set('r1', '999999');
    expect((await run()).violations).toMatchObject([{ anomaly: 'replicas-diverged' }]);
  });
});

it.each([
  ['a digest', DIGEST + POSITION],
  ['stale reads', ''],
])('a guest that is no member is not compared by %s, and not checked', async (_, profile) => {
  const { bed, run, replicas } = await replicatedStore({ profile });
  const { conditions } = bed;
  const operations = { actions: [], upgrades: [], membership: { initial: 3, min: 2 } };
  const info = { ...(await bed.info()), operations };
  bed.info = async () => info;
  bed.members = async () => [1, 3];
  bed.conditions = async () =>
    (await conditions()).map((guest) => ({ ...guest, member: guest.id !== 2 }));
  replicas[1].limit = () => 0;
  const checks = { member: ({ replica }) => replica !== 2 };
  expect(await run({ stale: true, checks })).toMatchObject({
    ...SOUND,
    coverage: { checksPassed: { member: 2 } },
  });
  replicas[2].tampered.set('r1', '999999');
  expect((await run({ stale: true })).reason).toContain('replica-1 and replica-3 hold 2 different');
});
