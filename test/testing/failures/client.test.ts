import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ClientRecord } from '../../../src/testing/events/client-record.js';
import { logPatternsOf } from '../../../src/testing/events/log-patterns.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { findClientFailures } from '../../../src/testing/failures/client.js';
import { moduleWith, ownBed, programWith } from '../clients/own-bed.js';
import { read } from '../runs/store.js';

const onWrite = (values, commands) =>
  programWith(
    `case $value in ${values.map((each) => `'"${each}"'`).join('|')}) ${commands} ;; esac`,
  );

describe('in a run,', () => {
  it('a program that panics 7 times is one finding, with its standard error', async () => {
    let writes = 0;
    const intercept = (_, { method }) => void (writes += Number(method === 'PUT'));
    const { save, run } = await ownBed({ intercept });
    const panic = String.raw`printf "thread 'main' ($$) panicked at src/lease.rs:9:5:\nno lease $value\n" >&2; exit 101`;
    const firstWrites = `[[ $f != write || $key == kprobe* ]] ||
      for n in {1..7}; do if mkdir "$HOME/$n" 2>/dev/null; then ${panic}; fi; done`;
    const result = await run(save('a', programWith(firstWrites)), {}, () => writes > 25);
    const common = {
      said: 'panicked: no lease "#" at src/lease.rs:9',
      evidence: [expect.stringContaining('panicked at'), expect.stringContaining('no lease')],
      log: 'logs/client.log',
    };
    expect(result.verdict).toBe('valid');
    expect(result.findings).toHaveLength(2);
    expect(result.findings.find(({ name }) => name === 'client-failed')).toMatchObject({
      ...common,
      message: expect.stringMatching(
        /^The client exited with 101. That happened 7 times, first at/,
      ),
    });
    expect(result.findings.find(({ name }) => name === 'log-pattern')).toMatchObject({
      ...common,
      process: 'client',
      pattern: 'panic',
    });
    expect(read(result, 'junit.xml')).toContain('<failure type="client-failed"');
    expect(read(result, 'report.html')).toContain('src/lease.rs:9:5');
  });

  it('a program that lives on after a race in colour is a finding', async () => {
    const { save, run } = await ownBed();
    const race = String.raw`printf '\033[31mWARNING: \033[1mDATA RACE\033[0m\n' >&2`;
    expect((await run(save('a', onWrite([3], race)))).findings).toMatchObject([
      { name: 'log-pattern', process: 'client', pattern: 'race', evidence: ['WARNING: DATA RACE'] },
    ]);
  });

  it('a program that a signal ends without a word is a finding', async () => {
    const { save, run } = await ownBed();
    expect((await run(save('a', onWrite([3], 'kill -KILL $$')))).findings).toMatchObject([
      { name: 'client-failed', message: expect.stringContaining('was ended by a signal') },
    ]);
  });

  it('a program that we end at a time-out, and that panics when its input ends, is none', async () => {
    const { save, run } = await ownBed();
    const source = `${onWrite([3], 'read -r _')}echo 'panic: EOF' >&2; exit 2`;
    const result = await run(save('a', source), { callTimeout: '1s' });
    expect(read(result, 'logs/client.log')).toMatch(/did not answer write in time[^]*panic: EOF/);
    expect(result.findings).toEqual([]);
  });

  it('a module that exits or throws out of turn is a finding, but not for a lost connection', async () => {
    const { save, run } = await ownBed();
    const write = `({ address, key, value }) => {
      const error = { 3: 'Connection terminated unexpectedly', 5: 'two holders' }[value];
      if (error) setTimeout(() => { throw new Error(error); });
      if (value === '20') console.error('fatal: no lease'), process.exit(3);
      return put(address, key, value).then(() => undefined);
    }`;
    expect((await run(save('a.mjs', moduleWith({ write })))).findings).toMatchObject([
      {
        name: 'client-failed',
        said: 'Error: two holders',
        message: expect.stringContaining('nothing caught. That happened once'),
      },
      {
        name: 'client-failed',
        message: expect.stringContaining('exited with 3'),
        evidence: expect.arrayContaining(['fatal: no lease']),
      },
    ]);
  });
});

describe('with a fault on replica 2 from 1 s to 2 s,', () => {
  /** Each of `lives` is a process, which prints and ends at `atMs`. */
  function signaturesOf(kind, ...lives) {
    vi.useFakeTimers({ toFake: ['Date'], now: 0 });
    onTestFinished(() => void vi.useRealTimers());
    const events = new RunEvents(() => 2000);
    events.emit({ event: 'fault', window: { step: 0, kind, targets: [2], triedMs: 1000 } });
    events.emit({ event: 'heal', step: 0, endMs: 2000 });
    const patterns = logPatternsOf();
    const records = lives.map((life) => {
      const { guest = 2, atMs = 1500, how = 'exited', starts = true, spare, before, after } = life;
      vi.setSystemTime(atMs);
      const record = new ClientRecord({ name: 'client 0', guest, spare }, patterns);
      if (starts) record.started();
      if (before) record.printed(before);
      record.ended(how, 'exited with 1');
      if (after) record.printed(after);
      return record;
    });
    const outcome = { events, faults: events.faults, startedAt: new Date(0).toISOString() };
    return findClientFailures(records, outcome, patterns).map(({ signature }) => signature);
  }

  const PANIC = ['client-failed: panic: boom', 'log-pattern client panic: panic: boom'];

  it.each([
    ['power-off', { how: 'stopped' }, []],
    ['power-off', { how: 'killed' }, []],
    ['crash', { how: 'killed' }, []],
    ['crash', { how: 'killed', guest: 0 }, ['client-failed']],
    ['crash', { how: 'killed', atMs: 2500 }, ['client-failed']],
    ['crash', { before: 'panic: boom' }, PANIC],
    ['isolate', { how: 'killed' }, ['client-failed']],
    ['isolate', { how: 'misbehaved' }, ['client-failed: broke the protocol']],
    ['disk-error', { before: 'panic: boom' }, []],
    ['disk-error', { before: 'panic: boom', guest: 1 }, PANIC],
    ['disk-error', { before: 'panic: boom', atMs: 2500 }, PANIC],
    ['crash', { starts: false, atMs: 5000 }, []],
    ['crash', { starts: false, atMs: 20_000 }, ['client-failed']],
    ['crash', { starts: false, atMs: 20_000, spare: true }, []],
    ['crash', { how: 'stopped', before: 'panic: boom' }, PANIC.slice(1)],
    ['crash', { how: 'stopped', after: 'panic: boom' }, []],
    [
      'crash',
      { how: 'stopped', after: '==1==ERROR: LeakSanitizer: leaks' },
      ['log-pattern client crash: LeakSanitizer: leaks'],
    ],
  ])('%s and a client that ends as %j give %j', (kind, life, signatures) => {
    expect(signaturesOf(kind, life)).toEqual(signatures);
  });

  it('a client that starts at its next try is no finding', () => {
    const lives = [
      { starts: false, atMs: 20_000 },
      { how: 'stopped', atMs: 21_000 },
    ];
    expect(signaturesOf('crash', ...lives)).toEqual([]);
  });

  it('crashes are grouped by what was said, in at most five findings', () => {
    const lives = [...'aabcdefg'].map((letter) => ({ before: `error: no ${letter}` }));
    expect(signaturesOf('isolate', ...lives)).toEqual(
      [...'abcde'].map((letter) => `client-failed: error: no ${letter}`),
    );
  });
});
