// An episode is a few steps that belong together, with times that count from its own beginning.
// None puts a fault inside a guest that another of its steps has stopped, so all can be applied.
import { kindNamed, kindNames, traitsOf, type FaultKind } from '../../../cluster/faults/table.js';
import type { Traits } from '../../../cluster/faults/traits.js';
import { between, pick } from '../../../util/random.js';
import { dueOf, type ScheduleStep, type Trigger } from '../types.js';
import type { FaultPicker } from './fault-picker.js';

export type Episode = ScheduleStep[];

/** A service that has not failed over after this long probably never does. */
export const FAILOVER_MS = 15_000;
/** Most services have failed over after this long. */
const QUICK_FAILOVER_MS = 7000;
/** For a service that waits for a lease or a TCP timeout. The fault ends sooner on a quicker one. */
const SLOW_FAILOVER_MS = 40_000;
const BOOT_MS = 60_000;
/** Words with which services log that they are between two states. */
const TRANSITIONS =
  '[Ss]napshot|[Cc]ompact|[Cc]heckpoint|[Rr]ecover|[Rr]eplay|[Rr]ewrit|[Ee]lect|[Pp]romot|[Ff]ailover|[Ss]ync';

/** A correct service may exit under a storage fault, so another fault on its guest would test nothing. */
export const canOverlap = ({ storage, irreversible }: Traits): boolean => !storage && !irreversible;
const isQuick = (traits: Traits): boolean => canOverlap(traits) && !traits.needsBoot;

/** One fault, for long enough to have an effect. */
export function singleFault(picker: FaultPicker, kind: FaultKind): Episode {
  const { irreversible, needsBoot } = traitsOf(kind);
  if (irreversible) return damageWhileStopped(picker, kind);
  const forMs = needsBoot ? picker.time(0.1, 2) : picker.time(1.5, 6);
  return [{ atMs: 0, forMs, fault: picker.anyFault(kind) }];
}

/** A fault on the leader, which is healed some time after another replica has become the leader. */
export function failover(picker: FaultPicker, kind: FaultKind, basic?: true): Episode {
  if (!picker.hasPeers) return singleFault(picker, kind);
  const fault = picker.faultOn(kind, 'last-leader', basic);
  const { asStall } = kindNamed(kind).drawing;
  // Stall the leader until the other replicas' timeouts have expired.
  const delayMs = asStall ? picker.time(8, 11) : picker.time(1, 2);
  const until: Trigger = { event: 'leader-change', delayMs };
  if (!basic) return [{ atMs: 0, forMs: SLOW_FAILOVER_MS, until, fault }];
  const forMs = FAILOVER_MS + (asStall ? delayMs : 0);
  return [{ atMs: 0, forMs, until, fault: asStall?.(fault) ?? fault }];
}

/** A follower misses some writes. Often the leader halts just before it is back, so that its vote counts. */
export function laggingFollower(picker: FaultPicker, kind: FaultKind): Episode {
  const forMs = picker.time(2, 5);
  const steps = [{ atMs: 0, forMs, fault: picker.faultOn(kind, 'last-follower', true) }];
  const halting = picker.kind(({ haltsService }) => haltsService);
  if (halting === undefined || !picker.hasPeers || picker.chance(0.3)) return steps;
  const atMs = forMs - picker.time(0.1, 0.8);
  const until: Trigger = { event: 'leader-change', delayMs: picker.time(1, 2) };
  const fault = picker.faultOn(halting, 'last-leader', true);
  return [...steps, { atMs, forMs: FAILOVER_MS, until, fault }];
}

/** The simplest faults, in the least time. */
export function cutFollowerThenLeader(picker: FaultPicker, cut: FaultKind): Episode {
  if (!picker.hasPeers) return singleFault(picker, cut);
  const forMs = picker.time(2.5, 3);
  const until: Trigger = { event: 'leader-change', delayMs: picker.time(1, 2) };
  const onFollower = picker.faultOn(cut, 'last-follower', true);
  const onLeader = picker.faultOn(cut, 'last-leader', true);
  return [
    { atMs: 0, forMs, fault: onFollower },
    { atMs: forMs + 300, forMs: QUICK_FAILOVER_MS, until, fault: onLeader },
  ];
}

/** The followers have to elect a leader from the state that they kept over a restart. */
export function restartFollowersWhileLeaderIsCut(picker: FaultPicker): Episode {
  const stopping = picker.kind(({ stopsService }) => stopsService);
  if (stopping === undefined || picker.linkCut === undefined || !picker.hasPeers)
    return overlappingFaults(picker);
  const until: Trigger = { event: 'leader-change', delayMs: picker.time(2, 4) };
  const cut = picker.faultOn(picker.linkCut, 'last-leader', true);
  const restart = picker.faultOn(stopping, 'all-but-that', true);
  return [
    { atMs: 0, forMs: SLOW_FAILOVER_MS, until, fault: cut },
    { atMs: picker.time(0.5, 4), forMs: picker.time(0.2, 1), fault: restart },
  ];
}

/** A fault on one replica, then perhaps one on the others, and then the first replica is halted too. */
export function overlappingFaults(picker: FaultPicker): Episode {
  const { linkCut, hasPeers } = picker;
  const first =
    linkCut !== undefined && picker.chance(0.6)
      ? linkCut
      : picker.kind((traits) => canOverlap(traits) && !traits.haltsService);
  const last = picker.kind(({ haltsService }) => haltsService);
  if (first === undefined || last === undefined) return rapidFaults(picker);
  const target = picker.chance(0.5) ? 'last-leader' : picker.target();
  const middle = picker.kind(
    (traits, kind) => isQuick(traits) && traits.causesElection && kind !== first,
  );
  const steps: Episode = [];
  let atMs = picker.time(0.8, 2.5);
  if (middle !== undefined && hasPeers && picker.chance(0.6)) {
    const forMs = picker.time(0.8, 2);
    steps.push({ atMs, forMs, fault: picker.faultOn(middle, 'all-but-that') });
    atMs += forMs - picker.time(0.1, 0.7);
  }
  const awaitsElection = target === 'last-leader' && hasPeers && picker.chance(0.7);
  const until: Trigger = { event: 'leader-change', delayMs: picker.time(0.5, 2) };
  const length = awaitsElection ? { forMs: FAILOVER_MS, until } : { forMs: picker.time(1, 4) };
  // A guest must not boot while it is still being slowed down, which can take minutes.
  const overlapMs = traitsOf(first).actsOnLinksOnly ? picker.time(1, 3) : picker.time(0.3, 0.8);
  return [
    { atMs: 0, forMs: atMs + overlapMs, fault: picker.faultOn(first, target) },
    ...steps,
    { atMs, ...length, fault: picker.faultOn(last, 'that') },
  ];
}

/** Brief faults, each before the cluster has recovered from the last. Those on links overlap the next. */
export function rapidFaults(picker: FaultPicker): Episode {
  const steps: Episode = [];
  let atMs = 0;
  for (let left = between(3, 6, picker.random); left > 0; left--) {
    const kind = picker.kind(isQuick);
    if (kind === undefined) break;
    const step = { atMs, forMs: picker.time(0.2, 2), fault: picker.anyFault(kind) };
    steps.push(step);
    atMs = traitsOf(kind).actsOnLinksOnly
      ? atMs + picker.time(0.2, 1.2)
      : dueOf(step) + picker.time(0, 0.5);
  }
  return steps;
}

/** A fault at the moment of an event. If the event needs a cause, an earlier fault provides that. */
export function faultOnEvent(picker: FaultPicker, event: Trigger['event']): Episode {
  const kind = picker.kind(({ causesElection }) => causesElection) ?? picker.kind(canOverlap);
  if (kind === undefined) return [];
  const triggered = (when: Trigger, target = 'that'): ScheduleStep => ({
    atMs: 0,
    when,
    forMs: picker.time(0.5, 4),
    fault: picker.faultOn(kind, target),
  });
  const delayMs = picker.chance(0.5) ? undefined : picker.time(0.1, 1);
  if (event === 'leader-change' && picker.hasPeers && picker.linkCut !== undefined) {
    const when = { event, delayMs, withinMs: FAILOVER_MS };
    return [...failover(picker, picker.linkCut, true), triggered(when)];
  }
  const stopping = picker.kind(({ stopsService }) => stopsService);
  if (event === 'restart' && stopping !== undefined) {
    const fault = picker.faultOn(stopping, picker.target());
    // Without the other replicas, the cluster depends on what the restarted one has kept.
    const target = traitsOf(kind).needsBoot || picker.chance(0.6) ? 'that' : 'all-but-that';
    const when = { event, delayMs, withinMs: BOOT_MS };
    return [{ atMs: 0, forMs: picker.time(0.3, 3), fault }, triggered(when, target)];
  }
  if (event === 'log') {
    const cause = picker.kind(({ actsOnLinksOnly }) => actsOnLinksOnly);
    const before = cause === undefined ? [] : singleFault(picker, cause);
    return [...before, triggered({ event, pattern: TRANSITIONS, withinMs: 5000 })];
  }
  const target = pick(['that', 'last-leader'], picker.random);
  return [triggered({ event: 'write', withinMs: 5000 }, target)];
}

/** A slow or lossy network during another episode. */
export function degradedNetwork(picker: FaultPicker): Episode {
  const kind = picker.kindFromMix(
    ({ actsOnLinksOnly, cutsLinks }) => actsOnLinksOnly && !cutsLinks,
  );
  if (kind === undefined) return [];
  return [{ atMs: 0, forMs: picker.time(2, 6), fault: picker.anyFault(kind) }];
}

/**
 * Every replica stops during writes. The load ends there, so no later write hides a loss. A service
 * that syncs by a timer syncs the first write after an idle time at once, so the fault usually waits
 * for a few more writes.
 */
export function stopAllReplicas(picker: FaultPicker, kind: FaultKind, atOnce: boolean): Episode {
  const delayMs = atOnce ? undefined : picker.time(0.3, 0.5);
  const when: Trigger = { event: 'write', delayMs, withinMs: FAILOVER_MS };
  return [{ atMs: 0, when, fault: picker.faultOn(kind, 'all', true) }];
}

/**
 * A service reads most of its files only when it starts, so the damage is done while it is stopped.
 * The kind that stops it need not be one of the hunt's.
 */
function damageWhileStopped(picker: FaultPicker, kind: FaultKind): Episode {
  const target = picker.damagedReplica;
  const stop = kindNames(({ leavesReplica }) => leavesReplica === 'stopped')
    .slice(0, 1)
    .map((stopping) => ({ atMs: 0, forMs: 3000, fault: picker.faultOn(stopping, target, true) }));
  return [...stop, { atMs: 0, fault: picker.faultOn(kind, target) }];
}
