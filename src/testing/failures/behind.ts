import { messageOf } from '../../util/errors.js';
import { warn, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { guestName } from '../../machines/workspace/topology.js';
import type { Bed } from '../bed.js';
import { pause } from '../events/clock.js';
import { finding, type Failure } from './failure.js';

const INTERVAL_MS = 500;

export interface Patience {
  stallLimitMs: number;
  /** No replica counts as stalled before this time of `performance.now()`. */
  backoffEndsAt: number;
}

export interface Positions {
  /** A finding for each replica that is stuck. */
  behind: Failure[];
  /** The replicas on which the command failed. */
  unknown: number[];
}

/**
 * Waits for each of `replicas` to reach the position at which the furthest is now. A slow replica
 * may take its time. One that makes no progress for `stallLimitMs` is a finding.
 */
export async function waitForPositions(
  bed: Pick<Bed, 'guest'>,
  commands: readonly string[],
  replicas: readonly number[],
  { stallLimitMs, backoffEndsAt }: Patience,
  context: Context,
): Promise<Positions> {
  const { signal } = context;
  const unknown: number[] = [];
  const positionOf = async (replica: number): Promise<bigint | undefined> => {
    try {
      const command = ['sh', '-ec', commands[replica - 1] ?? ''];
      const { stdout } = await bed.guest(replica).exec(command, { signal, timeout: '20s' });
      if (/^\d{1,30}$/.test(stdout.trim())) return BigInt(stdout);
      throw new Error(`It printed ${JSON.stringify(stdout.slice(0, 80))}, and no whole number.`);
    } catch (error) {
      const what = `The profile's position command failed on ${guestName(replica)}.`;
      if (!signal?.aborted) warn(context, `${what} ${messageOf(error)}`);
      unknown.push(replica);
      return undefined;
    }
  };
  const positions = await Promise.all(replicas.map(positionOf));
  const goal = positions.reduce((most: bigint, each = 0n) => (each > most ? each : most), 0n);
  const evidence = replicas.map(
    (id, index) => `${guestName(id)}: ${positions[index] ?? 'unknown'}`,
  );
  const follow = async (replica: number, index: number): Promise<Failure[]> => {
    let position = positions[index];
    let furthest = position ?? 0n;
    let movedAt = performance.now();
    while (position !== undefined && position < goal && !signal?.aborted) {
      if (performance.now() - Math.max(movedAt, backoffEndsAt) >= stallLimitMs) {
        const message = `${guestName(replica)} stayed at position ${position} for ${formatDuration(stallLimitMs)} with everything healed, while another had reached ${goal}.`;
        return [finding({ name: 'replica-behind', message, replica, evidence })];
      }
      await pause(INTERVAL_MS, signal);
      position = await positionOf(replica);
      if (position !== undefined && position > furthest) {
        furthest = position;
        movedAt = performance.now();
      }
    }
    return [];
  };
  return { behind: (await Promise.all(replicas.map(follow))).flat(), unknown };
}
