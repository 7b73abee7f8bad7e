import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Agent } from '../../../src/machines/guests/agent.js';
import { refusal } from '../../support/bare-host.js';
import { chunkSizes, scriptedSocket } from '../../support/chunks.js';

test('output and events are told apart, and answers from an earlier life are passed over', async () => {
  const lines = fc.array(fc.string({ unit: 'grapheme' }), { minLength: 1 });
  const property = fc.asyncProperty(lines, chunkSizes, async (output, sizes) => {
    const events = [];
    const socket = scriptedSocket((chunk, send) => {
      const [id, verb] = String(chunk).trim().split(' ');
      if (verb)
        send(
          `it 0\nold1 exit 9\n${output.map((line) => `${id} out ${line}\n`).join('')}- event crash 2\n`,
        );
      send(`${id} exit 3\n`);
    }, sizes);
    const agent = new Agent(socket, 'replica-1', (words) => events.push(words));
    expect(await agent.request(['probe'], 10_000)).toEqual({
      status: 3,
      output: output.join('\n'),
    });
    expect(events).toEqual([['crash', '2']]);
  });
  await fc.assert(property, { seed: 1 });
});

test('a guest that is not up yet gets one ping, and none of the requests that gave up on it', async () => {
  const written = [];
  const socket = scriptedSocket((chunk) => written.push(String(chunk)));
  const agent = new Agent(socket, 'replica-1', () => undefined);
  for (const verb of ['a', 'b'])
    await expect(agent.request([verb], 5)).rejects.toThrow(
      refusal('timeout', `replica-1 did not answer \`${verb}\``),
    );
  socket.send(`${written[0].trim()} exit 0\n`);
  const last = agent.request(['c', 'two words'], 10_000);
  await expect
    .poll(() => written.map((line) => line.replace(/^\w+ /, '')))
    .toEqual(['\n', "c 'two words'\n"]);
  agent.forget('is rebooting');
  await expect(last).rejects.toThrow(refusal('guest', 'replica-1 is rebooting'));
});
