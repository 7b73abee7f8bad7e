import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { acquireLock, withLock } from '../../src/util/lock.js';
import { put, recordingContext, refusal } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

const request = (folder, waitMs = 0) => ({ folder, subject: 'the thing', purpose: 'test', waitMs });

function contender(...args) {
  const script = join(import.meta.dirname, 'lock-holder.ts');
  const child = spawn(process.execPath, ['--import', 'tsx', script, ...args]);
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}

async function holder(folder) {
  const child = contender('hold', folder);
  await once(child.stdout, 'data');
  return child;
}

test('the loser is told who holds it, and takes it at once when that one is killed', async () => {
  const folder = scratchFolder();
  const child = await holder(folder);
  await expect(acquireLock(request(folder), {})).rejects.toThrow(
    refusal('busy', `\`hold\` (pid ${child.pid}) holds the thing`),
  );
  child.kill('SIGKILL');
  await once(child, 'exit');
  expect(await withLock(request(folder), {}, async () => 'mine')).toBe('mine');
  expect(readdirSync(folder)).toEqual([]);
});

test('a waiter says whom it waits for, once, and goes on when the lock is free', async () => {
  const folder = scratchFolder();
  const release = await acquireLock(request(folder), {});
  const context = recordingContext();
  const waiting = withLock(request(folder, 50_000), context, async () => 'mine');
  await expect.poll(() => context.of('note'), { timeout: 30_000 }).toHaveLength(1);
  await release();
  expect(await waiting).toBe('mine');
  expect(context.of('note')).toMatchObject([{ message: expect.stringContaining('`test`') }]);
});

test('three processes never hold it together', async () => {
  const folder = scratchFolder();
  const file = put(join(folder, 'count'), '0');
  const children = [1, 2, 3].map(() => contender('count', join(folder, 'lock'), file));
  const exits = await Promise.all(children.map((child) => once(child, 'exit')));
  expect(exits.map(([code]) => code)).toEqual([0, 0, 0]);
  expect(readFileSync(file, 'utf8')).toBe('30');
});

test('a claim whose pid now belongs to another process counts for nothing', async () => {
  const folder = scratchFolder();
  put(join(folder, `${process.pid}-0-0123abcd`), 'old');
  put(join(folder, '.DS_Store'), '');
  await withLock(request(folder), {}, async () => undefined);
  expect(readdirSync(folder)).toEqual(['.DS_Store']);
});

test('neither failed work nor an aborted wait leaves a claim', async () => {
  const folder = scratchFolder();
  const work = async () => {
    const aborted = acquireLock(request(folder, 50_000), { signal: AbortSignal.abort() });
    await expect(aborted).rejects.toThrow(refusal('aborted', 'Interrupted'));
    throw new Error('the work failed');
  };
  await expect(withLock(request(folder), {}, work)).rejects.toThrow('the work failed');
  expect(readdirSync(folder)).toEqual([]);
});
