import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import type { QemuGuests } from '../../machines/guests/qemu-guests.js';
import { pcapHeader, pcapRecord } from '../../machines/network/pcap.js';
import type { ExecStreams } from '../../machines/ssh/commands.js';
import type { SshConnection } from '../../machines/ssh/connection.js';
import type { RemoteCommand } from '../../machines/ssh/remote-command.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import type { Handlers } from './server.js';

/** A capture that is read more slowly than this drops frames, and the network is not slowed. */
const CAPTURE_BACKLOG_BYTES = 32 * 2 ** 20;

export function streamHandlers(
  cluster: QemuGuests,
): Pick<Handlers, 'connect' | 'exec' | 'tunnel' | 'capture'> {
  const session = async (guest: number): Promise<SshConnection> => {
    if (guest !== CONTROL) await cluster.machine(guest).expectNotPaused();
    return cluster.sessions.to(guest);
  };

  /** An import commits only while its TCP connection is open, so that must end with the caller. */
  const execAlone = async (command: RemoteCommand, streams: ExecStreams): Promise<number> => {
    const connection = await cluster.sessions.connect(CONTROL);
    const close = (): void => connection.close();
    streams.signal.addEventListener('abort', close);
    return connection.exec(command, streams).finally(close);
  };

  return {
    connect: async ({ guest }) => void (await session(guest)),

    exec: async ({ guest, ...command }, { wire, signal }) => {
      const streams = {
        stdin: wire.reader('stdin'),
        stdout: wire.writer('stdout'),
        stderr: wire.writer('stderr'),
      };
      const status = await (guest === CONTROL && command.command.includes('import-replica')
        ? execAlone(command, { ...streams, signal })
        : (await session(guest)).exec(command, { ...streams, signal }));
      streams.stdin.destroy();
      await Promise.all([finished(streams.stdout.end()), finished(streams.stderr.end())]);
      // So that what the control script did is in the ledger by the time that the caller looks.
      if (guest === CONTROL)
        await cluster
          .machine(CONTROL)
          .call([], 5000)
          .catch(ignored("collecting the control script's events"));
      return status;
    },

    tunnel: async ({ guest, host, port }, { wire, signal }) => {
      const input = wire.reader('stdin');
      const connection = await session(guest);
      const channel = await connection.forward(host, port);
      const close = (): void => channel.unpipe().resume().close();
      if (signal.aborted) return close();
      signal.addEventListener('abort', close);
      const output = wire.writer('stdout');
      input.pipe(channel).pipe(output);
      channel.once('close', () => {
        input.destroy();
        void finished(output.end())
          .finally(() => wire.socket.end())
          .catch(ignored('closing a tunnel'));
      });
    },

    capture: async ({ network }, { wire, signal }) => {
      const input = wire.reader('stdin').resume();
      const output = wire.writer('stdout');
      const count = { frames: 0, dropped: 0 };
      output.write(pcapHeader());
      const untap = cluster.switches[network].tap((frame) => {
        if (output.writableLength > CAPTURE_BACKLOG_BYTES) return void count.dropped++;
        count.frames++;
        output.write(pcapRecord(frame, performance.timeOrigin + performance.now()));
      });
      await once(input, 'end', { signal }).finally(untap);
      await finished(output.end());
      return count;
    },
  };
}
