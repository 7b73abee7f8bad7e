import { open } from 'node:fs/promises';
import { finished } from 'node:stream/promises';
import type { Workspace } from '../../machines/workspace/paths.js';
import { NETWORKS, type Network } from '../../machines/workspace/topology.js';
import { explain, inputError } from '../../util/errors.js';
import { callSupervisor, type ClientWire } from '../supervisor/client.js';
import type { Result } from '../supervisor/protocol.js';

export interface CaptureOptions {
  /** The pcap file to write. */
  output: string;
  /** `cluster` by default. */
  network?: Network;
}

/** A capture under way. */
export interface Capture extends AsyncDisposable {
  /** Settles when the file is closed, after `stop` or a failure. */
  done: Promise<{ frames: number; dropped: number }>;
  stop(): Promise<{ frames: number; dropped: number }>;
}

/** Returns once frames are being recorded. */
export async function capture(
  workspace: Workspace,
  { output, network = 'cluster' }: CaptureOptions,
): Promise<Capture> {
  if (!NETWORKS.includes(network)) {
    throw inputError(`There is no network "${String(network)}".`, `Give ${NETWORKS.join(' or ')}.`);
  }
  // Asked first, so that an older file is not overwritten if the testbed is not running.
  await callSupervisor(workspace, 'faults', {});
  const file = (await open(output, 'w', 0o600)).createWriteStream();
  const broken = new AbortController();
  const written = finished(file).catch((error: unknown) => broken.abort(error));
  let accept: (wire: ClientWire) => void;
  const accepted = new Promise<ClientWire>((resolve) => (accept = resolve));
  const onAccepted = (wire: ClientWire): void => {
    wire.reader('stdout').pipe(file);
    accept(wire);
  };
  const record = async (): Promise<Result<'capture'>> => {
    try {
      const call = { onAccepted, signal: broken.signal };
      const count = await callSupervisor(workspace, 'capture', { network }, call);
      await written;
      broken.signal.throwIfAborted();
      return count;
    } catch (error) {
      file.end();
      throw explain(broken.signal.reason ?? error);
    }
  };
  const done = record();
  const wire = await Promise.race([accepted, done.then(() => accepted)]);
  const stop = (): Capture['done'] => {
    wire.writer('stdin').end();
    return done;
  };
  return { done, stop, [Symbol.asyncDispose]: async () => void (await stop()) };
}
