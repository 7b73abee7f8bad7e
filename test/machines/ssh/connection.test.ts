import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { onDebugLine } from '../../../src/util/debug.js';
import { listen, portOf } from '../../../src/util/sockets.js';
import { SshConnection } from '../../../src/machines/ssh/connection.js';
import { ensureKeyPair, publicKey } from '../../../src/machines/ssh/keys.js';
import { refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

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
  const ours = await keyPair();
  const other = await keyPair();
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

/** A server that lets anyone in, and lists the messages that it receives. */
async function openServer(onClient) {
  const keys = await keyPair();
  const received = [];
  const debug = (line) => received.push(...(/Inbound: (\w+)/.exec(line)?.slice(1) ?? []));
  const server = new ssh2.Server({ hostKeys: [keys.privateKey], debug }, (client) =>
    onClient(client.on('error', () => undefined).on('authentication', (each) => each.accept())),
  );
  const connection = await dial((socket) => server.injectSocket(socket), keys);
  onTestFinished(() => connection.close());
  return { connection, received, keys };
}

test('nothing is sent about a channel after its close, since Dropbear hangs up at that', async () => {
  const { connection, received } = await openServer((client) =>
    client.on('tcpip', (accept) => accept().write(Buffer.alloc(4 * 2 ** 20))),
  );
  const channel = await connection.forward('guest', 1);
  await expect
    .poll(() => channel.readableLength, { timeout: 30_000 })
    .toBeGreaterThanOrEqual(2 ** 21);
  channel.resume().close();
  await once(channel, 'close');
  await connection.forward('guest', 1);
  expect(received.slice(received.indexOf('CHANNEL_CLOSE'))).toEqual([
    'CHANNEL_CLOSE',
    'CHANNEL_OPEN',
  ]);
});

test('the debug log has each call, and neither keys nor input', async () => {
  const lines = [];
  onTestFinished(onDebugLine((line) => lines.push(line)));
  const echo = (accept) => {
    const channel = accept();
    channel.resume().on('end', () => (channel.exit(0), channel.end()));
  };
  const { connection, keys } = await openServer((client) =>
    client.on('tcpip', (accept) => accept()).on('session', (accept) => accept().on('exec', echo)),
  );
  await connection.forward('guest', 1);
  const streams = {
    stdin: Readable.from(['a secret']),
    stdout: new PassThrough(),
    stderr: new PassThrough(),
    signal: new AbortController().signal,
  };
  expect(await connection.exec({ command: 'cat' }, streams)).toBe(0);
  expect(lines.flatMap((line) => /ssh: done in [\d.]+ ms: (.*)/.exec(line)?.[1] ?? [])).toEqual([
    'connect to control',
    'forward from control to guest:1',
    'exec on control: cat',
  ]);
  for (const secret of ['a secret', keys.privateKey.toString().split('\n')[2]])
    expect(lines.join('\n')).not.toContain(secret);
});
