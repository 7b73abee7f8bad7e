// A process for lock.test.ts: `hold FOLDER` keeps the lock until it is killed, and
// `count FOLDER FILE` adds to the number in FILE, slowly, under the lock.
import { readFile, writeFile } from 'node:fs/promises';
import { acquireLock, withLock } from '../../src/util/lock.js';
import { sleep } from '../../src/util/wait.js';

const [verb, folder, file] = process.argv.slice(2);
const request = { folder, subject: 'the thing', purpose: verb, waitMs: 50_000 };

if (verb === 'hold') {
  await acquireLock(request, {});
  console.log('held');
  process.stdin.resume();
} else {
  for (let turn = 0; turn < 10; turn++) {
    await withLock(request, {}, async () => {
      const count = Number(await readFile(file, 'utf8'));
      await sleep(5);
      await writeFile(file, String(count + 1));
    });
  }
}
