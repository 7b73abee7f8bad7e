import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { allEnded, sleep, waitFor, withDeadline } from '../../src/util/wait.js';
import { refusal } from '../support/bare-host.js';

const never = new Promise(() => undefined);
const late = { timeoutMs: 0, onTimeout: async () => new Error('too late') };
const patient = { ...late, timeoutMs: 50_000, intervalMs: 1 };
const interrupted = refusal('aborted', 'Interrupted');

test('waitFor takes any answer but undefined and false', async () => {
  const answers = [undefined, false, 0];
  expect(await waitFor(() => answers.shift(), patient)).toBe(0);
});

test('waitFor tries once even with no time, then words its failure', async () => {
  expect(await waitFor(() => 'now', late)).toBe('now');
  await expect(waitFor(() => false, late)).rejects.toThrow('too late');
});

test('withDeadline passes on the outcome, and leaves no listener', async () => {
  const { signal } = new AbortController();
  expect(await withDeadline(Promise.resolve(1), { ...patient, signal })).toBe(1);
  const failing = withDeadline(Promise.reject(new Error('own')), { ...patient, signal });
  await expect(failing).rejects.toThrow('own');
  await expect(withDeadline(never, { ...late, signal })).rejects.toThrow('too late');
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a diagnosis that throws rejects the wait, and does not crash the process', async () => {
  const onTimeout = () => {
    throw new Error('no console');
  };
  await expect(withDeadline(never, { timeoutMs: 0, onTimeout })).rejects.toThrow('no console');
});

test('every wait lasts until an abort, even one too long for a timer', async () => {
  const controller = new AbortController();
  const deadline = { ...late, timeoutMs: 2 ** 32, signal: controller.signal };
  const waits = () => [
    sleep(deadline.timeoutMs, deadline.signal),
    waitFor(() => false, deadline),
    withDeadline(never, deadline),
  ];
  const before = Promise.allSettled(waits());
  await sleep(10);
  controller.abort();
  const outcomes = [...(await before), ...(await Promise.allSettled(waits()))];
  expect(outcomes).toEqual(Array(6).fill({ status: 'rejected', reason: interrupted }));
});

test('allEnded lets the slow task end before it throws', async () => {
  let ended = false;
  const tasks = [Promise.reject(new Error('first')), sleep(10).then(() => (ended = true))];
  await expect(allEnded(tasks)).rejects.toThrow('first');
  expect(ended).toBe(true);
});
