import { guestName } from '../../../machines/workspace/topology.js';
import { formatDuration } from '../../../util/quantities.js';
import { waitForPositions } from '../../failures/behind.js';
import type { LoadContext } from '../caller.js';
import type { Comparison } from './comparison.js';
import type { Probes } from './probes.js';
import type { Reading } from './states.js';
import { asSentence } from './words.js';

/** A replica that stays a few writes behind shows, within these, a digest that the others had before. */
const LAST_WRITES = 4;
const ADD_POSITION = 'Give the profile a `position` command.';

/**
 * Goes on with a comparison of replicas that differ, until it is over or they differ for good. That
 * takes two things: each replica is shown to have applied all that the others have, and the
 * difference outlasts a time in which none of them changes.
 */
export async function ruleOutLag(
  run: LoadContext,
  comparison: Comparison,
  probes: Probes,
  hasPositions: boolean,
): Promise<void> {
  const { quietMs } = comparison.times;
  const byMarker = probes.hasStaleReads && probes.hasMarkers;
  if (hasPositions || comparison.source.means === 'reads') {
    const since = performance.now();
    while (!comparison.isOver) {
      await comparison.settle(quietMs);
      if (hasPositions) await catchUpByPosition(run, comparison);
      else await catchUpByMarker(comparison, probes);
      if (await comparison.round()) break;
      comparison.limitChanges(since);
    }
    return;
  }
  // A write changes every digest, so the quiet time lies between two of them.
  const catchUp = async (): Promise<void> =>
    byMarker ? catchUpByMarker(comparison, probes) : catchUpByChange(comparison, probes);
  await comparison.settle(probes.hasMarkers ? quietMs / 5 : quietMs);
  if (comparison.isOver) return;
  await catchUp();
  await comparison.settle(quietMs);
  for (let count = byMarker ? 1 : LAST_WRITES; count > 0; count--) await catchUp();
  // A digest that changed may also be that of a replica which is still working through older writes.
  await comparison.settle(byMarker ? quietMs / 5 : quietMs);
  if (comparison.agrees && comparison.leftOut.length === 0 && !probes.hasMarkers)
    comparison.undecided = `They agreed only after more calls of the workload, which may have overwritten the difference. ${ADD_POSITION}`;
}

async function catchUpByPosition(run: LoadContext, comparison: Comparison): Promise<void> {
  if (comparison.isOver) return;
  const { states, times, signal } = comparison;
  const { replicas } = states;
  const { behind, unknown } = await waitForPositions(
    run.bed,
    run.plan.positionCommands,
    replicas,
    { stallLimitMs: times.quietMs, backoffEndsAt: times.backoffEndsAt },
    { signal },
  );
  if (signal.aborted) return;
  for (const { replica = 0, message } of behind) comparison.leaveOut(replica, 'behind', message);
  for (const replica of unknown)
    comparison.leaveOut(replica, 'unreadable', 'Its `position` command failed.');
}

/** Writes a new key, and waits until each replica answers a stale read with it. */
async function catchUpByMarker(comparison: Comparison, probes: Probes): Promise<void> {
  if (comparison.isOver) return;
  if (!probes.hasMarkers) {
    comparison.undecided = `Nothing shows whether a replica only lags. ${ADD_POSITION}`;
    return;
  }
  const { states, signal } = comparison;
  const read = (replicas: readonly number[], key: string): Promise<Reading[]> =>
    probes.read(replicas, [key], signal);
  let unwritten: string | undefined;
  const marker = await writeThroughAny(comparison, probes, async (replica, key) => {
    const [before] = await read([replica], key);
    unwritten = before?.values.get(key);
    if (unwritten === undefined) throw new Error(before?.error);
  });
  if (marker === undefined) return;
  const errors = new Map<number, string | undefined>();
  const stuck = await waitForEach(comparison, async (replicas) => {
    const readings = await read(replicas, marker);
    for (const { replica, error } of readings) errors.set(replica, error);
    return readings
      .filter(({ values }) => (values.get(marker) ?? unwritten) !== unwritten)
      .map(({ replica }) => replica);
  });
  if (stuck.length === states.replicas.length) {
    comparison.undecided = `No replica answered a stale read with a new write, so nothing shows whether one only lags. ${ADD_POSITION}`;
    return;
  }
  for (const replica of stuck) {
    const error = errors.get(replica);
    if (error === undefined) leaveOutStuck(comparison, replica);
    else comparison.leaveOut(replica, 'unreadable', `Its stale reads fail: ${error}`);
  }
}

/** Makes a write, and waits until the digest of each replica has changed. */
async function catchUpByChange(comparison: Comparison, probes: Probes): Promise<void> {
  const { states } = comparison;
  const before = new Map(states.replicas.map((id) => [id, states.changesOf(id)]));
  if ((await writeThroughAny(comparison, probes)) === undefined) return;
  const stuck = await waitForEach(comparison, (replicas) =>
    replicas.filter((id) => states.changesOf(id) !== before.get(id)),
  );
  if (stuck.length === states.replicas.length) {
    comparison.undecided = `A new write changed no digest, so nothing shows whether a replica only lags. ${ADD_POSITION}`;
    return;
  }
  for (const replica of stuck) leaveOutStuck(comparison, replica);
}

/** Tries each replica in turn, since some services take writes only on the leader. Returns the marker. */
async function writeThroughAny(
  comparison: Comparison,
  probes: Probes,
  prepare?: (replica: number, marker: string) => Promise<void>,
): Promise<string | undefined> {
  const deadline = performance.now() + comparison.times.quietMs;
  let cause = '';
  while (!comparison.isOver) {
    for (const replica of comparison.states.replicas) {
      try {
        const marker = probes.newMarker();
        await prepare?.(replica, marker);
        await probes.write(replica, marker, comparison.signal);
        return marker;
      } catch (error) {
        cause = asSentence(error);
      }
    }
    if (performance.now() >= deadline && !comparison.signal.aborted)
      comparison.undecided = `The write that would show whether a replica only lags did not succeed: ${cause}`;
    await comparison.rest();
  }
  return undefined;
}

/**
 * Waits until `arrived` has named each replica. One whose state keeps changing may take its time.
 * Returns those that did not arrive, and showed no change for the quiet time.
 */
async function waitForEach(
  comparison: Comparison,
  arrived: (replicas: readonly number[]) => number[] | Promise<number[]>,
): Promise<number[]> {
  const { states, times } = comparison;
  let waiting = states.replicas;
  const since = performance.now();
  let movedAt = Math.max(since, times.backoffEndsAt);
  const changes = (): number => waiting.reduce((sum, id) => sum + states.changesOf(id), 0);
  for (;;) {
    const began = performance.now();
    const before = changes();
    await comparison.round();
    if (comparison.isOver) return [];
    if (changes() !== before) {
      movedAt = Math.max(movedAt, performance.now());
      comparison.limitChanges(since);
    }
    const done = await arrived(waiting);
    waiting = waiting.filter((id) => !done.includes(id) && states.replicas.includes(id));
    if (comparison.isOver) return [];
    if (waiting.length === 0 || began - movedAt >= times.quietMs) return waiting;
    await comparison.rest();
  }
}

function leaveOutStuck(comparison: Comparison, replica: number): void {
  const time = formatDuration(comparison.times.quietMs);
  const message = `${guestName(replica)} did not apply a new write for ${time} with everything healed, while another did.`;
  comparison.leaveOut(replica, 'behind', message);
}
