import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../../src/util/sockets.js';
import { PROTOCOL_VERSION } from '../../../src/cluster/supervisor/protocol.js';
import { createSupervisorServer } from '../../../src/cluster/supervisor/server.js';
import { Wire } from '../../../src/cluster/supervisor/wire.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { scratchFolder } from '../../support/scratch.js';

test('a caller whose input is backed up is seen to have gone, by the time of the next call', async () => {
  // With no timer to send a heartbeat.
  vi.useFakeTimers({ toFake: ['setInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const root = scratchFolder();
  const calls = [];
  const exec = (_, call) => {
    calls.push(call);
    call.wire.reader('stdin');
    return once(call.signal, 'abort');
  };
  const served = { workspace: new Workspace(root), handlers: { exec }, onLoad: () => undefined };
  const server = createSupervisorServer(served);
  await listen(server, join(root, 'socket'));
  onTestFinished(() => void server.close());

  const caller = new Wire(connect(join(root, 'socket')));
  caller.send({ version: PROTOCOL_VERSION, root, method: 'exec', params: {} });
  const input = caller.writer('stdin');
  for (let count = 0; count < 100; count++) input.write(Buffer.alloc(65_536));
  while (!calls[0]?.wire.socket.isPaused()) await new Promise(setImmediate);
  caller.socket.destroy();
  const next = connect(join(root, 'socket'));
  await once(calls[0].signal, 'abort');
  expect(calls[0].signal.aborted).toBe(true);
  next.destroy();
});
