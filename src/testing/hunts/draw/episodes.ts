// An episode is a few steps that belong together, with times that count from its own beginning.
// None puts a fault inside a guest that another of its steps has stopped, so all can be applied.
import type { FaultKind, FaultRequest } from '../../../cluster/faults/request.js';
import { between, pick } from '../../../util/random.js';
import { dueOf, type ScheduleStep, type Trigger } from '../../schedules/types.js';
import { actsOnLinks, DAMAGING, SOLITARY, STALLING, STOPPING, UNSEATING } from './kinds.js';
import type { Palette } from './palette.js';

export type Episode = ScheduleStep[];

/** A service that has not failed over by then probably does not. */
const FAILOVER_MS = 15_000;
/** Most have by then. */
const QUICK_FAILOVER_MS = 7000;
/** Unless it has to sit out a lease or a time-out of TCP's. One that is quick loses no time by this. */
const SLOW_FAILOVER_MS = 40_000;
const BOOT_MS = 60_000;
/** Words with which services log that they are between two states. */
const TRANSITIONS =
  '[Ss]napshot|[Cc]ompact|[Cc]heckpoint|[Rr]ecover|[Rr]eplay|[Rr]ewrit|[Ee]lect|[Pp]romot|[Ff]ailover|[Ss]ync';

const isSociable = (kind: FaultKind): boolean => !SOLITARY.includes(kind);
/** A power cut costs a boot. */
const isQuick = (kind: FaultKind): boolean => isSociable(kind) && kind !== 'power-off';

/** One fault, for long enough to be felt. */
export function single(palette: Palette, kind: FaultKind): Episode {
  if (DAMAGING.includes(kind)) return damage(palette, kind);
  const forMs = kind === 'power-off' ? palette.time(0.1, 2) : palette.time(1.5, 6);
  return [{ atMs: 0, forMs, fault: palette.anyFault(kind) }];
}

/** The leader is away until another has ruled for a while, and then comes back. */
export function failover(palette: Palette, kind: FaultKind, whole?: boolean): Episode {
  if (palette.cluster.replicas === 1) return single(palette, kind);
  const fault = palette.faultOn(kind, 'last-leader', whole);
  const stalls = STALLING.includes(kind);
  // A stalled leader wakes to a world that has moved on, once the timers of the others have run out.
  const delayMs = stalls ? palette.time(8, 11) : palette.time(1, 2);
  const until: Trigger = { event: 'leader-change', delayMs };
  const stalled = whole && fault.kind === 'pause' ? { ...fault, process: true } : fault;
  const forMs = whole ? FAILOVER_MS + (stalls ? delayMs : 0) : SLOW_FAILOVER_MS;
  return [{ atMs: 0, forMs, until, fault: stalled }];
}

/** A follower misses some writes. Often the leader goes just before it is back, so that its vote counts. */
export function straggler(palette: Palette, kind: FaultKind): Episode {
  const away = { atMs: 0, forMs: palette.time(2, 5) };
  const steps = [{ ...away, fault: palette.faultOn(kind, 'last-follower', true) }];
  const down = palette.kind((each) => STOPPING.includes(each));
  if (down === undefined || palette.cluster.replicas === 1 || palette.chance(0.3)) return steps;
  const atMs = away.forMs - palette.time(0.1, 0.8);
  const until: Trigger = { event: 'leader-change', delayMs: palette.time(1, 2) };
  const fault = palette.faultOn(down, 'last-leader', true);
  return [...steps, { atMs, forMs: FAILOVER_MS, until, fault }];
}

/** The plainest faults, with no time to spare: a follower is cut off, and then the leader is. */
export function tour(palette: Palette): Episode {
  if (palette.cluster.replicas === 1) return single(palette, 'partition');
  const cut = (target: string): FaultRequest => palette.faultOn('partition', target, true);
  const forMs = palette.time(2.5, 3);
  const until: Trigger = { event: 'leader-change', delayMs: palette.time(1, 2) };
  return [
    { atMs: 0, forMs, fault: cut('last-follower') },
    { atMs: forMs + 300, forMs: QUICK_FAILOVER_MS, until, fault: cut('last-leader') },
  ];
}

/** The leader is cut off, and the rest have to choose another from what they kept over a restart. */
export function siege(palette: Palette): Episode {
  const down = palette.kind((kind) => kind === 'crash' || kind === 'power-off');
  if (down === undefined || !palette.kinds.includes('partition') || palette.cluster.replicas === 1)
    return pileUp(palette);
  const until: Trigger = { event: 'leader-change', delayMs: palette.time(2, 4) };
  const cut = palette.faultOn('partition', 'last-leader', true);
  const restart = palette.faultOn(down, 'all-but-that', true);
  return [
    { atMs: 0, forMs: SLOW_FAILOVER_MS, until, fault: cut },
    { atMs: palette.time(0.5, 4), forMs: palette.time(0.2, 1), fault: restart },
  ];
}

/** One replica is hampered, then perhaps the rest are, and then it is taken out as well. */
export function pileUp(palette: Palette): Episode {
  const isHampering = (kind: FaultKind): boolean => isSociable(kind) && !STOPPING.includes(kind);
  const cut = palette.kinds.includes('partition') && palette.chance(0.6);
  const first = cut ? 'partition' : palette.kind(isHampering);
  const last = palette.kind((kind) => STOPPING.includes(kind));
  if (first === undefined || last === undefined) return flurry(palette);
  const victim = palette.chance(0.5) ? 'last-leader' : palette.victim();
  const middle = palette.kind(
    (kind) => isQuick(kind) && kind !== first && UNSEATING.includes(kind),
  );
  const hasPeers = palette.cluster.replicas > 1;
  const steps: Episode = [];
  let atMs = palette.time(0.8, 2.5);
  if (middle !== undefined && hasPeers && palette.chance(0.6)) {
    const forMs = palette.time(0.8, 2);
    steps.push({ atMs, forMs, fault: palette.faultOn(middle, 'all-but-that') });
    atMs += forMs - palette.time(0.1, 0.7);
  }
  const awaited = victim === 'last-leader' && hasPeers && palette.chance(0.7);
  const until: Trigger = { event: 'leader-change', delayMs: palette.time(0.5, 2) };
  const length = awaited ? { forMs: FAILOVER_MS, until } : { forMs: palette.time(1, 4) };
  // A guest must not boot while it is still being slowed down, which can take minutes.
  const overlapMs = actsOnLinks(first) ? palette.time(1, 3) : palette.time(0.3, 0.8);
  return [
    { atMs: 0, forMs: atMs + overlapMs, fault: palette.faultOn(first, victim) },
    ...steps,
    { atMs, ...length, fault: palette.faultOn(last, 'that') },
  ];
}

/** Brief faults, each before the cluster has got over the last. Those on links overlap the next. */
export function flurry(palette: Palette): Episode {
  const steps: Episode = [];
  let atMs = 0;
  for (let left = between(3, 6, palette.random); left > 0; left--) {
    const kind = palette.kind(isQuick);
    if (kind === undefined) break;
    const step = { atMs, forMs: palette.time(0.2, 2), fault: palette.anyFault(kind) };
    steps.push(step);
    atMs = actsOnLinks(kind) ? atMs + palette.time(0.2, 1.2) : dueOf(step) + palette.time(0, 0.5);
  }
  return steps;
}

/** A fault at the moment of an event, with another to bring that about where it takes one. */
export function ambush(palette: Palette, event: Trigger['event']): Episode {
  const kind = palette.kind((each) => UNSEATING.includes(each)) ?? palette.kind(isSociable);
  if (kind === undefined) return [];
  const strike = (when: Trigger, target = 'that'): ScheduleStep => ({
    atMs: 0,
    when,
    forMs: palette.time(0.5, 4),
    fault: palette.faultOn(kind, target),
  });
  const delayMs = palette.chance(0.5) ? undefined : palette.time(0.1, 1);
  const canUnseat = palette.cluster.replicas > 1 && palette.kinds.includes('partition');
  if (event === 'leader-change' && canUnseat) {
    const when = { event, delayMs, withinMs: FAILOVER_MS };
    return [...failover(palette, 'partition', true), strike(when)];
  }
  const down = palette.kind((each) => each === 'crash' || each === 'power-off');
  if (event === 'restart' && down !== undefined) {
    const fault = palette.faultOn(down, palette.victim());
    // Without the rest, the cluster depends on what the restarted replica has kept.
    const target = kind === 'power-off' || palette.chance(0.6) ? 'that' : 'all-but-that';
    const when = { event, delayMs, withinMs: BOOT_MS };
    return [{ atMs: 0, forMs: palette.time(0.3, 3), fault }, strike(when, target)];
  }
  if (event === 'log') {
    const stir = palette.kind(actsOnLinks);
    const before = stir === undefined ? [] : single(palette, stir);
    return [...before, strike({ event, pattern: TRANSITIONS, withinMs: 5000 })];
  }
  return [
    strike({ event: 'write', withinMs: 5000 }, pick(['that', 'last-leader'], palette.random)),
  ];
}

/** A bad network behind another episode. */
export function backdrop(palette: Palette): Episode {
  const kind = palette.fromMix((each) => actsOnLinks(each) && each !== 'partition');
  if (kind === undefined) return [];
  return [{ atMs: 0, forMs: palette.time(2, 6), fault: palette.anyFault(kind) }];
}

/**
 * Every replica goes down amid writes. The load ends there, so no later write hides a loss. A service
 * that syncs by a timer syncs the first write after a lull at once, so a few more usually get their turn.
 */
export function blackout(palette: Palette, kind: FaultKind, atOnce: boolean): Episode {
  const delayMs = atOnce ? undefined : palette.time(0.3, 0.5);
  const when: Trigger = { event: 'write', delayMs, withinMs: FAILOVER_MS };
  return [{ atMs: 0, when, fault: palette.faultOn(kind, 'all', true) }];
}

/** A service reads most of its files only when it starts, so the damage is done while it is down. */
function damage(palette: Palette, kind: FaultKind): Episode {
  const { scapegoat: target } = palette;
  return [
    { atMs: 0, forMs: 3000, fault: { kind: 'crash', target } },
    { atMs: 0, fault: palette.faultOn(kind, target) },
  ];
}
