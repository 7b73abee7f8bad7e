import { expect } from 'vitest';

/** How far the guest's clock is ahead of the host's: the least and the most that it can be, in seconds. */
export async function skew(guest) {
  await guest.exec('true');
  const before = Date.now() / 1000;
  const time = Number((await guest.exec('echo $EPOCHREALTIME')).stdout);
  return [time - Date.now() / 1000, time - before];
}
export async function expectSkew(guest, seconds) {
  const [least, most] = await skew(guest);
  expect(least).toBeLessThan(seconds + 1);
  expect(most).toBeGreaterThan(seconds - 1);
}
