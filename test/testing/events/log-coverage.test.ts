import { describe, expect, test } from 'vitest';
import { LogFollower } from '../../../src/testing/events/log-follower.js';
import { logPatternsOf } from '../../../src/testing/events/log-patterns.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { findFailedAssertions } from '../../../src/testing/failures/assertions.js';
import { findLogPatterns } from '../../../src/testing/failures/logs.js';
import { serviceCoverageOf } from '../../../src/testing/reports/service-coverage.js';

/** Each log is a list: what it held before the run, and then what each read finds. */
async function scan(logs, { coverage, faults = [] } = {}) {
  const events = new RunEvents(() => 5);
  for (const window of faults) events.emit({ event: 'fault', window });
  const lines = [];
  const emit = events.emit.bind(events);
  events.emit = (event) => (event.event === 'log' ? lines.push(event.line) : emit(event));
  for (const [index, chunks] of logs.entries()) {
    const left = [...chunks];
    const guest = () => ({ logs: async ({ stdout }) => stdout.write(left.shift() ?? '') });
    const log = new LogFollower({ guest }, index + 1, logPatternsOf(), coverage);
    await log.skipEarlierLines();
    const stop = new AbortController();
    const following = log.follow(events, stop.signal);
    while (left.length > 0) await log.catchUp();
    stop.abort();
    await following;
  }
  return {
    events,
    lines,
    failures: findFailedAssertions(events),
    findings: findLogPatterns(events, logPatternsOf()),
    coverage: serviceCoverageOf(events.all('log-end'), [], []),
  };
}

const everyCut = (text) =>
  Array.from({ length: text.length + 1 }, (_, cut) => ['', text.slice(0, cut), text.slice(cut)]);

describe("the profile's patterns", () => {
  const coverage = { installed: '^installed snapshot', compacted: 'compacted' };

  test('count the lines of all guests, but none from before the run', async () => {
    const first = ['compacted\ninstalled snapshot 1\ncomp', 'acted\ninstalled snapshot 2\n'];
    const second = ['compacted 1', '0\n[kv]:installed snapshot\n\x1b[32minstalled\x1b[0m snapshot'];
    expect((await scan([first, second], { coverage })).coverage).toEqual({
      seen: { installed: 3, compacted: 1 },
    });
  });

  test('count a line once, wherever the reads fall, and name what never came', async () => {
    for (const log of everyCut('compacted 1, compacted 2\ncompacted 3\n')) {
      expect((await scan([log], { coverage })).coverage).toEqual({
        seen: { installed: 0, compacted: 2 },
        neverSeen: ['installed'],
      });
    }
  });
});

describe("a service's own assertions", () => {
  const KINDS = {
    always: ['always', true],
    alwaysOrUnreachable: ['always', false],
    sometimes: ['sometimes', true],
    reachable: ['reachability', true],
    unreachable: ['reachability', false],
  };
  const marked = (text) => `--- testbed: sdk:${text}\n`;
  const json = (kind, message, condition, more) =>
    JSON.stringify({
      antithesis_assert: {
        location: { class: 'main', function: 'apply', file: 'kv/log.go', begin_line: 42 },
        assert_type: KINDS[kind][0],
        message,
        id: message,
        hit: true,
        must_hit: KINDS[kind][1],
        condition,
        ...more,
      },
    });
  const hit = (...facts) => marked(json(...facts));
  const declared = (kind, message) => hit(kind, message, false, { hit: false });
  const during = (...lines) => scan([['', lines.join('')]]);

  test.each([
    ['always', '(always) failed'],
    ['alwaysOrUnreachable', '(always or unreachable) failed'],
    ['unreachable', '(unreachable) was reached'],
  ])('a failed %s is a violation, with its place and details', async (kind, words) => {
    const { failures } = await during(
      marked('==> process-kv.jsonl <=='),
      hit(kind, 'terms grow', false, { details: { was: 3, is: [2] } }),
    );
    expect(failures).toEqual([
      {
        type: 'violation',
        name: 'assertion-failed',
        signature: 'assertion-failed terms grow',
        message: `The service's assertion "terms grow" ${words} in kv on replica-1.`,
        evidence: ['at kv/log.go:42, in apply', 'was: 3', 'is: [2]'],
        replica: 1,
        process: 'kv',
        timeMs: 5,
      },
    ]);
  });

  test('declarations and passes are none, and say what was covered', async () => {
    const { failures, coverage } = await during(
      marked('{"antithesis_sdk":{"sdk_version":"0.9.0"}}'),
      ...Object.keys(KINDS).map((kind) => declared(kind, `idle ${kind}`)),
      hit('always', 'holds', true),
      hit('sometimes', 'only false', false),
      hit('sometimes', 'constructor', false),
      hit('sometimes', 'constructor', true),
      hit('reachable', '__proto__', true),
      hit('reachable', '__proto__', true),
      hit('always', 'Go application under test compiled with CGO enabled', false),
    );
    expect(failures).toEqual([]);
    expect(Object.entries(coverage.seen).filter(([, count]) => count > 0)).toEqual([
      ['__proto__', 2],
      ['constructor', 1],
    ]);
    expect(coverage.neverSeen).toEqual(['idle reachable', 'idle sometimes', 'only false']);
    expect(coverage.alwaysEvaluated).toEqual({ holds: true, 'idle always': false });
  });

  test('what came before the snapshot is not lost, since a process does not repeat it', async () => {
    const boot = hit('sometimes', 'elected', true) + hit('always', 'empty at first', false);
    const { failures, coverage } = await scan([[boot]]);
    expect(failures).toMatchObject([
      { type: 'violation', message: expect.stringContaining('during the first boot'), timeMs: 0 },
    ]);
    expect(coverage).toMatchObject({ seen: { elected: 0 }, seenAtBoot: ['elected'] });
    expect(coverage.neverSeen).toBeUndefined();
  });

  test('each assertion is one violation, which names the guests and a broken disk', async () => {
    const [a, b] = ['a', 'b'].map((message) => hit('always', message, false));
    const faults = [{ kind: 'disk-full', label: 'disk-full replica-1', targets: [1], triedMs: 0 }];
    const logs = [a + a, b + a].map((text) => ['', text]);
    expect((await scan(logs, { faults })).failures.map(({ message }) => message)).toEqual([
      `The service's assertion "a" (always) failed on replica-1. It failed on replica-2 too. A fault had broken that replica's storage: disk-full replica-1.`,
      `The service's assertion "b" (always) failed on replica-2.`,
    ]);
  });

  test('they are no part of the log, even where they interrupt one of its lines', async () => {
    const noisy = hit('sometimes', 'panic: compacted', true);
    const text = `${noisy}pan${noisy}ic: real\n${noisy}bye\n--- testbed: the service exited ---\n`;
    const own = ['panic: real', 'bye', '--- testbed: the service exited ---'];
    for (const log of everyCut(text).filter((_, cut) => cut % 23 === 0)) {
      const result = await scan([log], { coverage: { compacted: 'compacted' } });
      expect(result.lines).toEqual(own);
      expect(result.events.all('exit')).toMatchObject([{ lines: own }]);
      expect(result.findings).toMatchObject([
        { message: expect.stringContaining('panic at line 2.'), evidence: own },
      ]);
      expect(result.coverage.seen).toEqual({ compacted: 0, 'panic: compacted': 3 });
    }
  });

  test('a long line is read whole, and its details are cut short', async () => {
    const line = hit('always', 'a', false, { details: { log: 'x'.repeat(90_000), term: 2 } });
    const { failures } = await scan([['', line.slice(0, 50_000), line.slice(50_000)]]);
    expect(failures[0].evidence.slice(1)).toEqual([`log: "${'x'.repeat(294)}…`, 'term: 2']);
  });

  test("a line is put together again after another file's lines have cut it in two", async () => {
    const text = json('always', 'a', false);
    const { failures } = await during(
      marked('==> process-kv.jsonl <=='),
      marked(text.slice(0, 60)),
      marked('==> sdk.jsonl <=='),
      hit('always', 'b', false),
      marked('==> process-kv.jsonl <=='),
      marked(text.slice(60)),
    );
    expect(failures.map(({ signature, process }) => [signature, process])).toEqual([
      ['assertion-failed b', undefined],
      ['assertion-failed a', 'kv'],
    ]);
  });

  test("Python's NaN does not hide a failure", async () => {
    const text = json('always', 'NaN "is" no sum', false, { details: { sum: 0 } });
    const { failures } = await during(marked(text.replace('"sum":0', '"sum": -Infinity')));
    expect(failures).toMatchObject([
      {
        signature: 'assertion-failed NaN "is" no sum',
        evidence: [expect.anything(), 'sum: "-Infinity"'],
      },
    ]);
  });

  test('a line that cannot be read is a doubt, unless it passed or a power cut ended it', async () => {
    const cut = (condition) => marked(json('always', 'a', condition).slice(0, -1));
    const names = async (...lines) => (await during(...lines)).failures.map(({ name }) => name);
    const pass = hit('always', 'b', true);
    expect(await names(cut(false))).toEqual(['assertion-unreadable']);
    expect(await names(cut(false), pass)).toEqual(['assertion-unreadable']);
    expect(await names(hit('always', 'a', 'no'))).toEqual(['assertion-unreadable']);
    expect(await names(cut(true), pass)).toEqual([]);
    expect(await names(cut(false), '--- testbed: boot at noon ---\n', pass)).toEqual([]);
    expect(await names(marked('not JSON'), hit('always', 'b', false))).toEqual([
      'assertion-failed',
    ]);
  });
});
