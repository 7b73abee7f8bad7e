import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { logPatternsOf } from '../../../src/testing/events/log-patterns.js';
import { LogScanner } from '../../../src/testing/events/log-scanner.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { collectFindings } from '../../../src/testing/failures/collect.js';
import { TestbedError } from '../../../src/util/errors.js';
import { store } from '../runs/store.js';
import { exited, scheduleOf } from './support.js';

/** The findings of a run in which replica 1 logged each text at its time. */
function findingsOf(texts, faults = [], operations = []) {
  let now = 0;
  const events = new RunEvents(() => now);
  const logPatterns = logPatternsOf();
  const scanner = Object.assign(new LogScanner(1, logPatterns), { events });
  for (const [step, window] of faults.entries()) {
    events.emit({ event: 'fault', window: { ...window, step } });
    events.emit({ event: 'heal', step, timeMs: window.endMs, ...window });
    if (window.displacedMs)
      events.emit({ event: 'displaced', step, replica: 1, timeMs: window.displacedMs });
  }
  for (const [timeMs, text] of Object.entries(texts)) {
    now = Number(timeMs);
    for (const line of text.trimEnd().split('\n')) scanner.add(line);
  }
  const outcome = { events, faults: events.faults, durationMs: 60_000, failures: [] };
  const rules = { replicas: 3, logPatterns, respawns: (_, name) => name === 'flaky' };
  return collectFindings(outcome, operations, rules, () => undefined);
}
function fault(kind, startMs, endMs, more) {
  return {
    kind,
    label: `${kind} 1`,
    targets: [1],
    triedMs: startMs - 100,
    startMs,
    endMs,
    ...more,
  };
}
const served = (invokeTime) => ({
  f: 'read',
  replica: 1,
  outcome: 'ok',
  invokeTime,
  completeTime: invokeTime + 1,
});
const KILLED = '/dev/kmsg:Out of memory: Killed process 77 (kv)\n';
const SETUP_FAILED = 'no lock file\n--- testbed: the setup command failed ---\n';

it.each([
  [exited(0), { status: 0 }, 'it exited with status 0 at 2.5 s'],
  [exited(135), { signal: 'SIGBUS' }, 'it was ended by SIGBUS at 2.5 s'],
  [`half a li${exited(255)}`, { status: 255 }, 'with status 255'],
  ['--- testbed: the service exited ---', {}, 'it exited at 2.5 s'],
  [`[store]:${exited(1, 'store')}`, { process: 'store', status: 1 }, 'The process store on'],
  [`[flaky]:${exited(139, 'flaky')}`, { process: 'flaky', signal: 'SIGSEGV' }, 'process flaky'],
])('an exit that a power cut follows is reported: %j', (text, facts, message) => {
  expect(findingsOf({ 2500: text }, [fault('power-off', 5500, 9000)])).toMatchObject([
    { name: 'service-exited', replica: 1, ...facts, message: expect.stringContaining(message) },
  ]);
});

it.each([
  ['a process that respawns', { 1: `[flaky]:${exited(1, 'flaky')}` }, []],
  ['a failing disk', { 2000: exited(1) }, [fault('disk-error', 1000, 3000)]],
  ['a start on a full disk', { 2000: SETUP_FAILED }, [fault('disk-full', 1000, 3000)]],
  ['a damaged file', { 9000: exited(1) }, [fault('file-corrupt', 1000, Infinity)]],
])('%s is no finding', (_, texts, faults) => {
  expect(findingsOf(texts, faults)).toEqual([]);
});

it.each([
  [{ 1000: KILLED, 1200: exited(137) }],
  [{ 1000: exited(137), 1200: KILLED }],
  [{ 1000: KILLED }],
])('a kill for memory is one finding of that name: %j', (texts) => {
  expect(findingsOf(texts)).toMatchObject([
    { name: 'out-of-memory', message: expect.stringContaining('killed kv') },
  ]);
});

it.each([
  ['restart-failed', 'while it starts', 5000, []],
  ['restart-failed', 'before it has served a call', 14_000, [served(500)]],
  ['service-exited', 'after it has served a call', 5000, [served(4500)]],
  ['service-exited', 'long after, with no call', 30_000, []],
  ['restart-failed', 'at once, with a client that needs no replica', 5000, [served(1100)]],
  ['service-exited', 'just before the crash', 1100, []],
])('an exit near a crash is %s if it comes %s', (name, _, timeMs, operations) => {
  const found = findingsOf({ [timeMs]: exited(1) }, [fault('crash', 1000, 4000)], operations);
  expect(found).toMatchObject([{ name }]);
});

const ADDED = '--- testbed: the replica has been added, with an empty data folder ---';

it.each([
  ['service-exited', 'member-remove', { 4000: exited(139) }],
  ['service-exited', 'member-replace', { 200: ADDED, 4000: exited(139), 6000: ADDED }],
  ['restart-failed', 'member-replace', { 3000: ADDED, 4000: exited(139) }],
  ['restart-failed', 'member-add', { 3000: ADDED, 4000: exited(139) }],
])('a crash is %s in a %s with the log %j', (name, kind, texts) => {
  expect(findingsOf(texts, [fault(kind, 1000, 9000)])).toMatchObject([
    { name, message: expect.stringContaining(kind) },
  ]);
});

it('knows the line with which a guest says that its replica has been added', () => {
  const script = readFileSync('templates/guest/lib/operations.sh', 'utf8');
  expect(script).toContain(`log_mark '${ADDED.replace(/^--- testbed: | ---$/g, '')}'`);
});

it.each(['crash', 'disk-error'])('a setup that fails the heal of %s is restart-failed', (kind) => {
  const found = findingsOf({ 2900: SETUP_FAILED }, [fault(kind, 1000, 3000, { error: 'No.' })]);
  expect(found).toMatchObject([
    { name: 'restart-failed', evidence: expect.arrayContaining(['no lock file']) },
  ]);
});

it('tells exits apart by their first panic, their last error or their status, and by nothing else', () => {
  const trace = Array.from({ length: 100 }, (_, depth) => `main.f${depth}()`).join('\n');
  const exitOf = (text, status = 2) => findingsOf({ 1: `${text}\n${exited(status)}` })[0];
  const [first, again, other] = [
    `09:00:01 panic: index 7 out of range\n${trace}\npanic: a worker died`,
    `10:30:59 panic: index 12 out of range\n${trace}\npanic: a worker died`,
    `09:00:01 panic: nil map\n${trace}\npanic: a worker died`,
  ].map((text) => exitOf(text));
  expect(first.evidence[0]).toBe('09:00:01 panic: index 7 out of range');
  expect(again.signature).toBe(first.signature);
  expect(exitOf('became leader').signature).toBe(exitOf('became follower').signature);
  const different = [first, other, exitOf('cannot open the log'), exitOf('cannot bind')];
  different.push(exitOf('bye'), exitOf('bye', 139));
  expect(new Set(different.map(({ signature }) => signature)).size).toBe(6);
});

it('a run reports a restart that fails and leaves its fault listed', async () => {
  const refuse = () => Promise.reject(new TestbedError('fault', 'Could not heal crash 2.', ''));
  const { bed, run } = await store({ apply: () => (bed.stopped.add(2), refuse) });
  expect(await run(scheduleOf(bed, { kind: 'crash', target: 2 }))).toMatchObject({
    verdict: 'unknown',
    findings: [{ name: 'restart-failed', replica: 2 }],
  });
});

it('a run whose log cannot be read is unknown', async () => {
  const { bed, run } = await store();
  const { guest } = bed;
  bed.guest = (name) => ({ ...guest(name), logs: () => Promise.reject(new Error('No answer.')) });
  expect(await run({ faults: ['none'], duration: '500ms' })).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringContaining('Not all of the log of replica-1 was searched'),
  });
});

const PANIC = `panic: cannot sync\n${exited(2)}`;
const namesOf = (...args) => findingsOf(...args).map(({ name }) => name);

const struckOn = (replica) => ({ targets: [1, 2], strikes: [{ replica, timeMs: 10_000 }] });

it.each([
  ['long before its strike', 2000, struckOn(1), 2],
  ['just before the run hears of its strike', 9000, struckOn(1), 0],
  ['just after its heal', 22_000, struckOn(1), 0],
  ['long after its heal', 24_000, struckOn(1), 2],
  ['that never struck', 9000, { refused: 'It never struck.', strikes: [] }, 2],
  ['that struck only another of its targets', 11_000, struckOn(2), 2],
])('judges a panic under a write error %s', (_, timeMs, more, count) => {
  const faults = [fault('write-error', 1000, 20_000, more)];
  expect(findingsOf({ [timeMs]: PANIC }, faults)).toHaveLength(count);
});

it('excuses a restart that fails under a read error, and not after it', () => {
  const faults = [fault('read-error', 1000, 9000), fault('crash', 2000, 4000, { error: 'No.' })];
  expect(namesOf({ 3900: SETUP_FAILED, 5000: PANIC }, faults)).toEqual([]);
  expect(namesOf({ 9500: exited(2) }, faults)).toEqual(['restart-failed']);
});

it('excuses no exit under a stalled thread', () => {
  const faults = [fault('thread-stall', 1000, 9000)];
  expect(namesOf({ 5000: exited(2) }, faults)).toEqual(['service-exited']);
});

it('excuses an exit under a stalled disk only until a power cut has ended that', () => {
  const stall = fault('disk-stall', 1000, 30_000, { targets: [1, 2], displacedMs: 3000 });
  const faults = [stall, fault('power-off', 3000, 15_000, { output: 'tore wal' })];
  expect(namesOf({ 2000: PANIC }, faults)).toEqual([]);
  expect(namesOf({ 15_500: exited(2) }, faults)).toEqual(['restart-failed']);
});

it('takes the start under a crash point for a restart, until the replica has served a call', () => {
  const crashPoint = { during: 'recovery', setMs: 8000 };
  const faults = [fault('crash', 12_000, 13_000, { triedMs: 5000, crashPoint })];
  expect(namesOf({ 7900: exited(2) }, faults, [served(5010)])).toEqual(['restart-failed']);
  expect(namesOf({ 10_000: exited(2) }, faults, [served(5010)])).toEqual(['restart-failed']);
  expect(namesOf({ 10_000: exited(2) }, faults, [served(9000)])).toEqual(['service-exited']);
  expect(namesOf({ 4000: exited(2) }, faults)).toEqual(['service-exited']);
});
