import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Qmp } from '../../../src/machines/guests/qmp/client.js';
import { refusal } from '../../support/bare-host.js';
import { chunkSizes, scriptedSocket } from '../../support/chunks.js';

/** A monitor that greets, and leaves every later command to `answer`. */
function monitor(answer, sizes?, timeoutMs?) {
  const socket = scriptedSocket((chunk, send) => {
    const request = JSON.parse(chunk);
    const reply = (message) => send(`${JSON.stringify(message)}\r\n`);
    if (request.execute === 'qmp_capabilities') reply({ return: {}, id: request.id });
    else answer(request, reply, socket);
  }, sizes);
  socket.send('{"QMP": {"capabilities": []}}\r\n');
  return Qmp.open(socket, 'replica-2', timeoutMs);
}

test('each reply reaches its own caller, among events, in any order and however chunked', async () => {
  const property = fc.asyncProperty(
    fc.array(fc.string({ unit: 'grapheme' }), { minLength: 1 }),
    chunkSizes,
    async (values, sizes) => {
      const waiting = [];
      const qmp = await monitor((request, reply) => {
        reply({ event: 'STOP' });
        if (waiting.unshift(request) < values.length) return;
        for (const { id, arguments: args } of waiting) reply({ id, return: args.value });
      }, sizes);
      const events = [];
      qmp.on('event', (name) => events.push(name));
      expect(await Promise.all(values.map((value) => qmp.execute('echo', { value })))).toEqual(
        values,
      );
      expect(events).toEqual(values.map(() => 'STOP'));
    },
  );
  await fc.assert(property, { seed: 1 });
});

test.each([
  [
    'an error',
    ({ id }, reply) => reply({ id, error: { desc: 'no such disk' } }),
    'host',
    'refused `stop`: no such disk',
  ],
  ['an exit', (_, __, socket) => socket.destroy(), 'host', 'it has exited'],
  ['nonsense', (_, __, socket) => socket.send('{oops\n'), 'host', 'sent nonsense'],
  ['null', (_, __, socket) => socket.send('null\n'), 'host', 'sent nonsense'],
  [
    'an endless line',
    (_, __, socket) => socket.send('x'.repeat(17 * 2 ** 20)),
    'host',
    'a line of more than',
  ],
])('%s is an error that names the guest', async (_, answer, code, message) => {
  const qmp = await monitor(answer);
  await expect(qmp.execute('stop')).rejects.toThrow(
    refusal(code, new RegExp(`replica-2.*${message}`)),
  );
});

test('silence ends in an error that names the socket', async () => {
  await expect(
    Qmp.open(
      scriptedSocket(() => undefined),
      'control',
      20,
    ),
  ).rejects.toThrow(refusal('timeout', /control.*QMP socket/));
});
