import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import {
  logPatternsOf,
  visibleText,
  whatWasSaid,
} from '../../../src/testing/events/log-patterns.js';

const PATTERNS = logPatternsOf();
const SAMPLES = new Map(
  readFileSync(new URL('runtime-output.txt', import.meta.url), 'utf8')
    .split(/^>>> /m)
    .slice(1)
    .map((sample) => sample.trimEnd().split('\n'))
    .map(([name, ...lines]) => [name, lines]),
);

/** The first match in the lines: its pattern, and what was said. */
function firstMatch(lines) {
  for (const [index, line] of lines.entries()) {
    const [name, pattern] = [...PATTERNS].find(([, each]) => each.test(visibleText(line))) ?? [];
    if (name) return [name, whatWasSaid(lines.slice(index), pattern, lines.slice(0, index))];
  }
  return undefined;
}

const PREFIXES = {
  'a time and a level': (line, index) => `2026-01-05T09:00:0${index % 10}Z ERROR ${line}`,
  syslog: (line) => `Jan  5 09:00:00 replica-2 kv[812]: ${line}`,
  'a tag': (line) => `kv-1  | ${line}`,
  'a name': (line) => `kv: ${line}`,
  'the mark of a process': (line) => `[kv]:${line}`,
  colour: (line) => `\x1b[2m09:00:00\x1b[0m \x1b[1;31m${line}\x1b[0m`,
  'a JSON record': (line) => JSON.stringify({ log: `${line}\n`, stream: 'stderr' }),
};

const NIL = 'runtime error: invalid memory address or nil pointer dereference';
const UNWRAP = 'panicked: called `Option::unwrap()` on a `None` value';
const THROWN = "terminate called after throwing an instance of 'std::runtime_error' what():";
const NULL =
  'java.lang.NullPointerException: Cannot invoke "String.length()" because "<#>" is null';

describe("a runtime's real output", () => {
  it.each([
    ['go-panic', 'panic', 'panic: no entry for key # at main.go:15'],
    ['go-nil-a', 'panic', `panic: ${NIL} at main.go:6`],
    ['go-nil-b', 'panic', `panic: ${NIL} at main.go:8`],
    ['go-repanic', 'panic', `panic: ${NIL} at main.go:6`],
    ['go-http', 'panic', `http: panic serving #: ${NIL} at main.go:6`],
    ['go-recovered', 'panic', NIL],
    ['go-map', 'panic', 'fatal error: concurrent map writes at main.go:20'],
    ['go-unlock', 'panic', 'fatal error: sync: unlock of unlocked mutex at main.go:22'],
    ['go-logpanic', 'panic', 'panic: term # went back at main.go:24'],
    ['go-abort', 'crash', 'SIGABRT: abort'],
    // One race, with its accesses in either order.
    ['go-race-a', 'race', 'WARNING: DATA RACE at main.go:10 and main.go:11'],
    ['go-race-a2', 'race', 'WARNING: DATA RACE at main.go:10 and main.go:11'],
    ['go-race-b', 'race', 'WARNING: DATA RACE at main.go:12 and main.go:12'],
    ['zap-a', 'panic', 'tocommit is out of range at main.go:5'],
    ['zap-b', 'panic', 'failed to open the database at main.go:6'],
    ['zap-console', 'panic', 'PANIC z/main.go:7 term went back {"index": #}'],
    ['logrus', 'panic', 'term went back'],
    ['zerolog', 'panic', 'term went back'],
    ['rust-unwrap-a', 'panic', `${UNWRAP} at r.rs:6`],
    ['rust-unwrap-b', 'panic', `${UNWRAP} at r.rs:7`],
    ['rust-hook', 'panic', `${UNWRAP} at r.rs:12`],
    ['rust-assert', 'panic', 'panicked: assertion `left == right` failed: terms differ at r.rs:9'],
    ['rust-overflow', 'crash', 'fatal runtime error: stack overflow, aborting'],
    ['rust-alloc', 'crash', 'memory allocation of # bytes failed'],
    ['oldrust-unwrap-a', 'panic', `${UNWRAP} at r.rs:6`],
    ['oldrust-assert', 'panic', 'panicked: assertion failed: `(left == right)` at r.rs:9'],
    ['c-assert-a', 'assertion', "Assertion `c == #' failed. at c.c:17"],
    ['c-assert-b', 'assertion', "Assertion `c == #' failed. at c.c:18"],
    ['musl-assert-a', 'assertion', 'Assertion failed: c == # at c.c:17'],
    ['c-double', 'crash', 'free(): double free detected in tcache #'],
    ['c-big', 'crash', 'double free or corruption (!prev)'],
    ['c-top', 'crash', 'malloc(): corrupted top size'],
    ['c-smash', 'crash', '*** stack smashing detected ***: terminated'],
    ['c-fortify', 'crash', '*** buffer overflow detected ***: terminated'],
    ['bash-abort', 'crash', 'Aborted'],
    ['bash-segv', 'crash', 'Segmentation fault'],
    ['cc-throw-a', 'crash', `${THROWN} log is not contiguous`],
    ['cc-throw-b', 'crash', `${THROWN} term went back`],
    ['cc-thread', 'crash', 'terminate called without an active exception'],
    ['asan-uaf-a', 'crash', 'AddressSanitizer: heap-use-after-free at c.c:12'],
    ['asan-uaf-b', 'crash', 'AddressSanitizer: heap-use-after-free at c.c:13'],
    ['lsan', 'crash', 'LeakSanitizer: detected memory leaks at c.c:16'],
    ['msan', 'crash', 'MemorySanitizer: use-of-uninitialized-value at m::apply'],
    [
      'ubsan-ub-a',
      'crash',
      "runtime error: signed integer overflow: # cannot be represented in type 'int' at c.c:29",
    ],
    ['tsan-race-a', 'race', 'WARNING: ThreadSanitizer: data race at c.c:9 and c.c:9'],
    ['tsan-race-b', 'race', 'WARNING: ThreadSanitizer: data race at c.c:10 and c.c:10'],
    [
      'tsan-order',
      'race',
      'WARNING: ThreadSanitizer: lock-order-inversion (potential deadlock) at c.c:35',
    ],
    ['zig-a', 'panic', 'panic: reached unreachable code at z.zig:4'],
    ['zig-b', 'panic', 'panic: reached unreachable code at z.zig:5'],
    ['zig-s', 'crash', 'Segmentation fault at address # at z.zig:11'],
    ['java-null-a', 'crash', `${NULL} at Kv.java:3`],
    ['java-null-b', 'crash', `${NULL} at Kv.java:4`],
    ['java-thread', 'crash', 'java.lang.IllegalStateException: no entry # at Kv.java:10'],
    ['java-oom', 'crash', 'java.lang.OutOfMemoryError: Java heap space'],
    ['java-exitoom', 'crash', 'java.lang.OutOfMemoryError: Java heap space'],
    ['java-pool', 'assertion', 'java.lang.AssertionError: terms differ at Kv.java:13'],
    ['java-segv', 'crash', 'JVM crash: SIGSEGV: V [libjvm.so+#] Unsafe_PutInt+#'],
    ['py-key-a', 'exception', "KeyError: '#' at kv.py:2"],
    ['py-key-b', 'exception', "KeyError: '#' at kv.py:3"],
    ['py-assert', 'assertion', 'AssertionError: terms differ at kv.py:5'],
    ['py-thread', 'crash', "KeyError: '#' at kv.py:2"],
    ['py-segv', 'crash', 'Fatal Python error: Segmentation fault at __init__.py:519'],
    [
      'node-type-a',
      'exception',
      "TypeError: Cannot read properties of undefined (reading 'term') at kv.js:1",
    ],
    ['node-assert', 'assertion', 'AssertionError [ERR_ASSERTION]: terms differ at kv.js:7'],
    ['node-oom', 'crash', 'Allocation failed - JavaScript heap out of memory'],
    ['erl-match', 'exception', 'Erlang error at kv.erl:5'],
    ['erl-spawn', 'exception', 'Erlang error at kv.erl:10'],
    ['erl-boot', 'crash', expect.stringContaining('init terminating in do_boot ({bad_state,')],
  ])('%s matches %s, and says the same after any prefix', (sample, ...expected) => {
    const lines = SAMPLES.get(sample);
    expect(firstMatch(lines)).toEqual(expected);
    for (const [name, prefix] of Object.entries(PREFIXES))
      expect(firstMatch(lines.map(prefix)), name).toEqual(expected);
    expect(firstMatch([JSON.stringify({ level: 'error', msg: lines.join('\n') })])).toEqual(
      expected,
    );
    expect(whatWasSaid(['ready', ...lines])).toEqual(expected[1]);
  });

  it.each(['py-handled', 'py-server', 'java-handled', 'node-handled', 'erl-lost', 'erl-timeout'])(
    '%s is about a lost connection, and matches nothing',
    (sample) => {
      for (const prefix of [(line) => line, ...Object.values(PREFIXES)])
        expect(firstMatch(SAMPLES.get(sample).map(prefix))).toBeUndefined();
    },
  );

  it.each([
    ['py-handled', 'ConnectionResetError: [Errno #] Connection reset by peer at kv.py:4'],
    ['node-reject', 'Error: no entry # at kv.js:6'],
    ['zig-e', 'error: BadState at z.zig:12'],
  ])('%s is the cause of an exit that follows it at once', (sample, said) => {
    expect(whatWasSaid(SAMPLES.get(sample))).toBe(said);
    expect(whatWasSaid(SAMPLES.get(sample).map(PREFIXES.syslog))).toBe(said);
  });
});

describe('the usual patterns', () => {
  it.each([
    ['panic', 'panic: 0'],
    ['panic', 'fatal error: anything at the start of a line'],
    ['panic', 'loading...panic: boom'],
    ['panic', 'loadingpanic: runtime error: makeslice: len out of range'],
    ['panic', '09:00:00 kv error panic: boom'],
    ['panic', 'web.1 stderr F panic: boom'],
    ['panic', 'worker 3 recovered from panic: boom'],
    [
      'panic',
      "2026-01-05T09:00:00Z ERROR thread 'apply' panicked at src/apply.rs:9:5: index out of range",
    ],
    ['panic', '09:00:00.021 UTC [5911] PANIC:  could not locate a valid checkpoint record'],
    ['assertion', 'TRAP: failed Assert("n > 0"), File: "heap.c", Line: 21, PID: 24'],
    ['assertion', "5524:M 31 Dec 2026 16:50:44.305 # ==> debug.c:530 '1 == 2' is not true"],
    ['crash', '5458:M 31 Dec 2026 16:50:40.997 # Redis 7.0.15 crashed by signal: 11, si_code: 2'],
    ['crash', '[5908] LOG:  startup process (PID 5911) was terminated by signal 6: Aborted'],
    ['crash', 'Aborted'],
    ['crash', '09:00:00 Illegal instruction (core dumped)'],
    ['exception', '** (FunctionClauseError) no function clause matching in Kv.apply/2'],
  ])('%s matches %s', (name, line) => {
    expect([...PATTERNS].flatMap(([each, pattern]) => (pattern.test(line) ? each : []))).toEqual([
      name,
    ]);
  });

  it.each([
    'panic_on_oom=0',
    '{"panics":0,"log-level":"panic","panic": false}',
    "don't panic: retrying",
    "09:00:00 WARN Don't panic: retrying",
    'INFO no panic: all is well',
    'recover from panic: disabled',
    'action on panic: restart',
    '  panic: false',
    'requests: 12, panic: 0, errors: 3',
    'on_panic: restart',
    'kernel.panic: 10 seconds',
    'started with --log-level=panic',
    'tasks panicked at shutdown: 0',
    'non-fatal error: connection reset',
    '09:00:00 peer 2: fatal error: connection reset by peer',
    '09:00:00: runtime error: context deadline exceeded',
    'txn 17 Aborted',
    'Aborted connection 12 to db',
    'start.sh: line 3:   812 Killed                  kv',
    'JVM arguments: -XX:+ExitOnOutOfMemoryError -ea',
    'WARN Exception in thread pool: retrying after a time-out',
    'java.lang.IllegalStateException: the channel is closed',
    "INFO lookup failed: KeyError: 'k1'",
    'TypeError: fetch failed',
    'data race detection: on',
    '** {{badmatch,{error,timeout}},',
    '** (MatchError) no match of right hand side value: {:error, :closed}',
    '09:00:00.982 UTC [5874] FATAL:  the database system is starting up',
    '09:00:00.663 UTC [5689] LOG:  server process (PID 5770) was terminated by signal 9: Killed',
    '5490:M 31 Dec 2026 16:50:39.305 # !!! Warning: short read while loading the AOF file',
    '{"level":"warn","msg":"lost TCP streaming connection with remote peer","error":"unexpected EOF"}',
  ])('none matches %s', (line) => {
    expect(firstMatch([line])).toBeUndefined();
  });

  it("are replaced and removed by name, and a profile's own are added", () => {
    const patterns = logPatternsOf({ panic: 'oops', race: false, damage: 'checksum' });
    expect([...patterns.keys()]).toEqual(['panic', 'assertion', 'crash', 'exception', 'damage']);
    expect(patterns.get('panic')).toEqual(/oops/);
  });

  it.each(['\x1b]', ';#', 'Assertion ', "thread '", '"a":"', 'a', '1:'])(
    'find a panic at the end of 64 KiB of %j',
    (unit) => {
      const line = `\x1b${unit.repeat(2 ** 16 / unit.length)} | panic: boom`;
      expect(firstMatch([line])).toEqual(['panic', 'panic: boom']);
    },
  );
});

it.each([
  ['\x1b[31mERROR\x1b[0m \x1b[2mwal:\x1b[m é\tb', 'ERROR wal: é\tb'],
  ['\x1b[38:5:196mred\x1b[38;2;1;2;3m \x9b1mbold', 'red bold'],
  ['\x1b]8;;file:///a+b,c.rs\x1b\\link\x1b]8;;\x1b\\', 'link'],
  ['\x1b]0;a title\x07\x1b[2K\x1b[?25ltext\x1b(B\x0f\0', 'text'],
  ['\x1b] panic: after a string with no end', ' panic: after a string with no end'],
  ['cut off\x1b[3', 'cut off'],
])('the visible text of %j is %j', (line, text) => {
  expect(visibleText(line)).toBe(text);
});

describe('what was said', () => {
  const said = (line) => whatWasSaid([line], /panic|mismatch/);

  it.each([
    [
      'Mon Jan  5 09:00:00 UTC 2026 wal: checksum mismatch',
      'Tue Feb 17 10:01:02 UTC 2026 wal: checksum mismatch',
    ],
    ['1:M 5 Jan 2026 09:00:00.1 # wal: mismatch', '[ERROR] [worker-a] wal: mismatch'],
    [
      'panic: lease ended on Friday, May 1 at 9:00 AM',
      'panic: lease ended on Sunday, June 21 at 11:30 PM',
    ],
    ['panic: replica-1 at 172.31.1.11:7000 has k7', 'panic: replica-3 at 172.31.1.13:41 has k12'],
    ['panic: member 4cbe697a30dfbe95 at 0xc000a', 'panic: member deadbeefcafebabe at 0x0'],
    [
      'panic: id 123e4567-abcd-12d3-a456-426614174000',
      'panic: id 00000000-1111-face-beef-426614174000',
    ],
    ['panic: voters [1 2 3] after 1.5s, lag -1', 'panic: voters [2] after 20µs, lag 7'],
  ])('is the same for %s and %s', (one, other) => {
    expect(said(one)).toBe(said(other));
  });

  it.each([
    ['wal: checksum mismatch', 'snapshot: checksum mismatch'],
    ['panic: raft.go:12: bad state', 'panic: raft.go:13: bad state'],
    [
      "thread 'a' panicked at src/wal/mod.rs:9:5: no",
      "thread 'a' panicked at src/net/mod.rs:9:5: no",
    ],
    [`panic: ${'long '.repeat(60)}read`, `panic: ${'long '.repeat(60)}write`],
  ])('differs between %s and %s', (one, other) => {
    expect(said(one)).not.toBe(said(other));
    expect(said(one).length).toBeLessThanOrEqual(160);
  });

  it('takes no place from the stack of a later report', () => {
    const lines = ['panic: one', ...'abcdef', ...SAMPLES.get('go-nil-a')];
    expect(whatWasSaid(lines, PATTERNS.get('panic'))).toBe('panic: one');
  });

  it.each([
    [[], ''],
    [['applied entry 7', 'became leader'], ''],
    [['09:00:00 WARN cannot reach replica-2'], ''],
    [['09:00:00 FATAL cannot open segment 12', '09:00:00 INFO bye'], 'cannot open segment #'],
    [['{"level":"fatal","msg":"no snapshot","error":"gone"}'], 'no snapshot: gone'],
    [[...SAMPLES.get('py-handled'), 'a', 'b', 'c', 'error: bad flag'], 'error: bad flag'],
    [
      [...SAMPLES.get('c-double'), ...SAMPLES.get('bash-abort')],
      'free(): double free detected in tcache #',
    ],
    [
      [
        ...SAMPLES.get('rust-unwrap-a'),
        "thread 'main' panicked at r.rs:30:1:",
        'called `Result::unwrap()` on an `Err` value: PoisonError { .. }',
      ],
      `${UNWRAP} at r.rs:6`,
    ],
  ])('before an exit: %#', (lines, expected) => {
    expect(whatWasSaid(lines)).toBe(expected);
  });
});
