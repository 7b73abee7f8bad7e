import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Wire } from '../../../src/cluster/supervisor/wire.js';
import { chunkSizes, scriptedSocket } from '../../support/chunks.js';

test('messages and streams come apart whole, however chunked', async () => {
  const parts = fc.array(fc.tuple(fc.constantFrom('stdout', 'stderr', 'message'), fc.uint8Array()));
  const property = fc.asyncProperty(parts, chunkSizes, async (sent, sizes) => {
    const far = scriptedSocket(() => undefined, sizes);
    const sender = new Wire(scriptedSocket((chunk) => far.send(chunk)));
    const receiver = new Wire(far);
    const messages = [];
    receiver.onMessage = (message) => messages.push(message);
    const received = Promise.all(['stdout', 'stderr'].map((name) => buffer(receiver.reader(name))));
    const writers = { stdout: sender.writer('stdout'), stderr: sender.writer('stderr') };
    for (const [name, bytes] of sent) {
      if (name === 'message') sender.send([...bytes]);
      else writers[name].write(bytes);
    }
    for (const writer of Object.values(writers)) writer.end();
    const of = (wanted) => sent.filter(([name]) => name === wanted).map(([, bytes]) => bytes);
    expect(await received).toEqual([Buffer.concat(of('stdout')), Buffer.concat(of('stderr'))]);
    expect(messages).toEqual(of('message').map((bytes) => [...bytes]));
  });
  await fc.assert(property, { seed: 1 });
});

test.each([
  ['an unknown channel', [9, 0, 0, 0, 0]],
  ['a frame of 4 GiB', [0, 255, 255, 255, 255]],
  ['a message that is not JSON', [0, 0, 0, 0, 1, 123]],
])('%s closes the connection', async (_, bytes) => {
  const { socket } = new Wire(scriptedSocket(() => undefined));
  socket.send(bytes);
  await expect.poll(() => socket.destroyed).toBe(true);
});
