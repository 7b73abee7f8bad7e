import { Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { ignored } from '../../util/debug.js';
import { guestName } from '../../machines/workspace/topology.js';
import type { Bed } from '../bed.js';
import type { RunEvents } from './stream.js';

const MAX_LINE = 2000;
const TIMEOUT_MS = 30_000;

/** Makes a `log` event of each line that a replica's service logs from now on, until `stop`. */
export async function followLogs(
  bed: Pick<Bed, 'guest'>,
  replicas: readonly number[],
  events: RunEvents,
  stop: AbortSignal,
): Promise<void> {
  const follow = async (replica: number): Promise<void> => {
    const guest = bed.guest(guestName(replica));
    let oldBytes = 0;
    const measure = sink((chunk) => (oldBytes += chunk.length));
    await guest
      .logs({ stdout: measure, signal: AbortSignal.timeout(TIMEOUT_MS) })
      .catch(ignored("measuring a service's log"));
    const decoder = new StringDecoder();
    let rest = '';
    const stdout = sink((chunk) => {
      const skipped = Math.min(oldBytes, chunk.length);
      oldBytes -= skipped;
      const lines = (rest + decoder.write(chunk.subarray(skipped))).split(/\r?\n/);
      rest = (lines.pop() ?? '').slice(0, MAX_LINE);
      for (const line of lines)
        events.emit({ event: 'log', replica, line: line.slice(0, MAX_LINE) });
    });
    guest.logs({ stdout, follow: true, signal: stop }).catch(ignored("following a service's log"));
  };
  await Promise.all(replicas.map(follow));
}

function sink(take: (chunk: Buffer) => unknown): Writable {
  return new Writable({ write: (chunk: Buffer, _, done) => done(void take(chunk)) });
}
