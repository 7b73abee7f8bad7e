import { appendFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readSince, unseenPart } from '../../../src/cluster/access/log-cursor.js';
import { LogFollower } from '../../../src/testing/events/log-follower.js';
import { logPatternsOf } from '../../../src/testing/events/log-patterns.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { findLogPatterns } from '../../../src/testing/failures/logs.js';
import { scratchFolder } from '../../support/scratch.js';

/** Follows a real file, which holds `before` when the run begins. */
async function follow(before = '') {
  const path = join(scratchFolder(), 'service.log');
  const state = { bytesRead: 0, broken: false };
  async function logs({ stdout, cursor }) {
    if (state.broken) throw new Error('No answer.');
    for await (const chunk of readSince([`${path}.1`, path], cursor)) {
      state.bytesRead += chunk.length;
      stdout.write(chunk);
    }
  }
  const log = new LogFollower({ guest: () => ({ logs }) }, 1, logPatternsOf());
  let now = 0;
  const events = new RunEvents(() => ++now);
  const stop = new AbortController();
  appendFileSync(path, before);
  await log.skipEarlierLines();
  const following = log.follow(events, stop.signal);
  following.catch(() => {});
  onTestFinished(() => stop.abort());
  return {
    state,
    events,
    rotate: () => renameSync(path, `${path}.1`),
    append: (text) => appendFileSync(path, text),
    write: (text) => (appendFileSync(path, text), log.catchUp()),
    async underFullDisk(work) {
      const window = { step: 0, kind: 'disk-full', targets: [1], triedMs: ++now };
      await work();
      events.emit({ event: 'fault', window });
      events.emit({ event: 'heal', step: 0, endMs: now });
    },
    async findings() {
      stop.abort();
      await following;
      return findLogPatterns(events, logPatternsOf()).map(({ message, evidence }) => [
        message.replace(/.*pattern /, ''),
        evidence,
      ]);
    },
  };
}

test('lines and evidence are the same wherever the reads fall, and no byte is read twice', async () => {
  const text = Buffer.from('é\r\n50%\rpanic: one\r\na\n\nb\nc\npanic: two\nlast');
  for (let cut = 0; cut <= text.length; cut++) {
    const { write, findings, state, events } = await follow('panic: old\n');
    await write(text.subarray(0, cut));
    await write(text.subarray(cut));
    expect(await findings()).toEqual([
      ['panic 2 times, first at line 4.', ['panic: one', 'a', '', 'b', 'c', 'panic: two']],
    ]);
    expect(events.all('log-end')[0].lines.slice(-2)).toEqual(['panic: two', 'last']);
    expect(state.bytesRead).toBe(11 + text.length);
  }
});

test('a rotation loses no line and repeats none', async () => {
  const { write, append, rotate, findings } = await follow('panic: old\n');
  for (const round of [1, 2, 3]) {
    append(`panic: before ${round}\n`);
    rotate();
    await write(`panic: after ${round}\n`);
  }
  expect((await findings())[0][0]).toBe('panic 6 times, first at line 2.');
});

test('a reader that lags behind many rotations loses nothing', async () => {
  const path = join(scratchFolder(), 'service.log');
  const part = (letter) => letter.repeat(600_000);
  appendFileSync(path, part('a'));
  const cursor = {};
  const later = [...'bcde'];
  const chunks = [];
  for await (const chunk of readSince([`${path}.1`, path], cursor)) {
    chunks.push(chunk);
    if (later.length === 0 || chunk.length < 100_000) continue;
    renameSync(path, `${path}.1`);
    appendFileSync(path, part(later.shift()));
  }
  expect(String(Buffer.concat(chunks)) === [...'abcde'].map(part).join('')).toBe(true);
  expect(cursor.missed).toBeUndefined();
});

test('a part that was rotated away unread is an error', async () => {
  const { append, rotate, findings } = await follow(
    'a first line, which is longer than the others\n',
  );
  for (const line of ['panic: unseen\n', 'next\n', 'last\n']) {
    rotate();
    append(line);
  }
  await expect(findings()).rejects.toThrow('rotated twice');
});

test.each([100, 20_000, 262_140, 600_000])(
  'a panic is seen after %d bytes of its line',
  async (bytes) => {
    const { write, findings } = await follow();
    await write(
      `${'='.repeat(bytes)} thread 'a' panicked at b.rs:1:2: ${'='.repeat(bytes)}\nnext\n`,
    );
    expect(await findings()).toEqual([
      ['panic at line 1.', [expect.stringMatching(/^.{0,300}panicked at b.rs/), 'next']],
    ]);
  },
);

test('a step waits for a line as a person sees it, or with its colours', async () => {
  const { write, events } = await follow();
  const waits = ['^ERROR wal', '\\[31mERROR'].map((pattern) =>
    events.next({ event: 'log', pattern }, new AbortController().signal),
  );
  await write('\x1b[31mERROR\x1b[0m \x1b[2mwal:\x1b[0m checksum mismatch\n');
  const line = 'ERROR wal: checksum mismatch';
  expect(await Promise.all(waits)).toMatchObject([{ line }, { line }]);
});

test('an unfinished line stays excused when it ends after the heal', async () => {
  const { write, underFullDisk, findings } = await follow();
  await underFullDisk(() => write('panic: no space'));
  await write('\nstarted\npanic: a bug');
  expect(await findings()).toEqual([['panic at line 3.', ['panic: a bug']]]);
});

test('a read that fails is made up for by the next, and a last one that fails is an error', async () => {
  const { write, state, events, findings } = await follow();
  state.broken = true;
  await write('panic: one\n');
  state.broken = false;
  await write('more\n');
  state.broken = true;
  await expect(findings()).rejects.toThrow('No answer.');
  expect(events.all('log-match')).toMatchObject([
    { match: { count: 1, lines: ['panic: one', 'more'] } },
  ]);
});

test('a log that is read whole gives what is new, even after a power cut shortened it', () => {
  const cursor = {};
  const read = (text) => String(unseenPart(Buffer.from(text), cursor));
  expect(['a\n', 'a\nlost\n', 'a\nlost\n', 'a\npanic\n'].map(read)).toEqual([
    'a\n',
    'lost\n',
    '',
    'panic\n',
  ]);
});
