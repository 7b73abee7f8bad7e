import { expect, test, vi } from 'vitest';
import { Sessions } from '../../../src/machines/guests/sessions.js';

const connection = { closed: new Promise(() => {}), close: () => {} };

/** Sessions whose attempts fail for these reasons, in turn, and then succeed. */
function failing(...reasons) {
  const sessions = new Sessions(undefined, () => 0);
  const connect = vi.spyOn(sessions, 'connect').mockResolvedValue(connection);
  for (const reason of reasons) connect.mockRejectedValueOnce(new Error(reason));
  return { sessions, connect };
}

test('an ARP failure from before the replica was up gets one more try, for all callers', async () => {
  const { sessions, connect } = failing('Channel open failure: No route to host');
  expect(await Promise.all([sessions.to(1), sessions.to(1)])).toEqual([connection, connection]);
  expect(connect).toHaveBeenCalledTimes(2);
});

test('a replica that stays out of reach is an error', async () => {
  const { sessions } = failing('No route to host', 'No route to host');
  await expect(sessions.to(1)).rejects.toThrow('No route to host');
});

test('a caller is not refused on the strength of an attempt that began before it', async () => {
  const { sessions } = failing('Connection refused');
  const [first, second] = await Promise.allSettled([sessions.to(1), sessions.to(1)]);
  expect([first.status, second.value]).toEqual(['rejected', connection]);
});
