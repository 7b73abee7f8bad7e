import { readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { listen, portOf } from '../../src/host/sockets.js';
import { SshConnection } from '../../src/ssh/connection.js';
import { ensureKeyPair, publicKey } from '../../src/ssh/keys.js';
import { refusal } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

async function keyPair() {
  const path = join(scratchFolder(), 'key');
  await ensureKeyPair(path, 'test');
  return { path, privateKey: readFileSync(path), hostKey: await publicKey(path) };
}

async function dial(onConnection, keys, timeoutMs?) {
  const server = createServer((socket) => onConnection(socket.on('error', () => undefined)));
  await listen(server, 0);
  onTestFinished(() => void server.close());
  return SshConnection.open({ name: 'control', via: portOf(server), ...keys, timeoutMs });
}

test('a server that accepts and then resets gives one clear error', async () => {
  const keys = await keyPair();
  for (const end of ['resetAndDestroy', 'destroy', 'end']) {
    await expect(dial((socket) => socket[end](), keys)).rejects.toThrow(
      refusal('guest', 'SSH to control failed'),
    );
  }
});

test('a server that says nothing is given up on', async () => {
  await expect(dial(() => undefined, await keyPair(), 50)).rejects.toThrow(
    refusal('guest', /control.*Timed out/),
  );
});

test("only the workspace's host key is accepted, and one key is offered once, so sshd's penalties never build up", async () => {
  const [ours, other] = [await keyPair(), await keyPair()];
  const offers = [];
  const server = new ssh2.Server({ hostKeys: [ours.privateKey] }, (client) => {
    client
      .on('error', () => undefined)
      .on('authentication', (context) => {
        offers.push(context.method);
        context.reject();
      });
  });
  const serve = (socket) => server.injectSocket(socket);
  await expect(dial(serve, other)).rejects.toThrow(
    refusal('guest', 'its host key is not the one in the workspace'),
  );
  expect(offers).toEqual([]);
  await expect(dial(serve, ours)).rejects.toThrow(
    refusal('guest', 'authentication methods failed'),
  );
  expect(offers).toEqual(['publickey']);
});

test('a key pair is kept, and a lost public half is made again', async () => {
  const { path, privateKey, hostKey } = await keyPair();
  rmSync(`${path}.pub`);
  await ensureKeyPair(path, 'test');
  expect([readFileSync(path), await publicKey(path)]).toEqual([privateKey, hostKey]);
});
