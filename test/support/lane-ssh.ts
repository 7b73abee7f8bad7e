import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import ssh2 from 'ssh2';
import { onTestFinished } from 'vitest';
import { ensureKeyPair, publicKey } from '../../src/machines/ssh/keys.js';

const STATUS = ['primary', 'backup', 'backup'].map(
  (role, at) => `== replica ${at + 1} ==\nrole=${role}`,
);

/**
 * An SSH server on loopback that runs nothing, for the host's side of `kubevirt bootstrap`. It lists
 * the steps that it is asked for, and gives each its entry in `answers`: text, or an Error.
 */
export async function scriptedGuest(address, keyPath) {
  await ensureKeyPair(keyPath, 'host');
  const hostKey = await publicKey(keyPath);
  const guest = {
    hostKey,
    steps: [],
    answers: {
      inspect: `arch=x86_64\naddresses=${address} \nhost_key=${hostKey}\ndata_disk=yes`,
      'lane-health': 'healthy',
      status: STATUS.join('\n'),
    },
  };
  const serve = async (channel, command) => {
    const [step] = /\w+(?=\.sh$)|lane-\w+$|heal \d$|status$/.exec(command);
    const input = await buffer(channel.iterator({ destroyOnReturn: false }));
    if (step === 'install') guest.payload = input;
    guest.steps.push(step);
    const answer = guest.answers[step] ?? '';
    const fails = answer instanceof Error;
    (fails ? channel.stderr : channel).write(`${fails ? answer.message : answer}\n`, () => {
      channel.exit(fails ? 1 : 0);
      channel.end();
    });
  };
  const server = new ssh2.Server({ hostKeys: [readFileSync(keyPath)] }, (client) => {
    client.on('error', () => {}).setNoDelay(true);
    client.on('authentication', (login) => login.accept());
    client.on('session', (accept) =>
      accept().on('exec', (open, _, { command }) => serve(open(), command)),
    );
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return Object.assign(guest, { port: server.address().port });
}
