import { messageOf } from '../../util/errors.js';
import { warn, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { guestName } from '../../machines/workspace/topology.js';
import type { Bed } from '../bed.js';
import { pause } from '../events/clock.js';
import { finding, type Failure } from './failure.js';

const INTERVAL_MS = 500;

/**
 * Waits for every replica to reach the position at which the furthest is now. A slow replica
 * may take its time. One that makes no progress for `stallLimitMs` is a finding.
 */
export async function findReplicasBehind(
  bed: Pick<Bed, 'guest'>,
  commands: readonly string[],
  excused: readonly number[],
  stallLimitMs: number,
  context: Context,
): Promise<Failure[]> {
  const { signal } = context;
  const positionOf = async (replica: number): Promise<bigint | undefined> => {
    if (excused.includes(replica)) return undefined;
    try {
      const command = ['sh', '-ec', commands[replica - 1] ?? ''];
      const { stdout } = await bed.guest(replica).exec(command, { signal, timeout: '20s' });
      if (/^\d{1,30}$/.test(stdout.trim())) return BigInt(stdout);
      throw new Error(`It printed ${JSON.stringify(stdout.slice(0, 80))}, and no whole number.`);
    } catch (error) {
      const what = `The profile's position command failed on ${guestName(replica)}.`;
      if (!signal?.aborted) warn(context, `${what} ${messageOf(error)}`);
      return undefined;
    }
  };
  const positions = await Promise.all(commands.map((_, index) => positionOf(index + 1)));
  const goal = positions.reduce((most: bigint, each = 0n) => (each > most ? each : most), 0n);
  const evidence = positions.map((each, index) => `${guestName(index + 1)}: ${each ?? 'unknown'}`);
  const follow = async (first: bigint | undefined, index: number): Promise<Failure[]> => {
    const replica = index + 1;
    let position = first;
    let furthest = first ?? 0n;
    let movedAt = performance.now();
    while (position !== undefined && position < goal && !signal?.aborted) {
      if (performance.now() - movedAt >= stallLimitMs) {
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
  return (await Promise.all(positions.map(follow))).flat();
}
