// Adds what an operator would do to the episodes of a hunt's run: actions, changes of membership, and upgrades.
import type { Draw } from '../../../cluster/faults/drawing.js';
import {
  kindNamed,
  traitsOf,
  type FaultKind,
  type FaultRequest,
} from '../../../cluster/faults/table.js';
import { between, pick } from '../../../util/random.js';
import { EVENTS, type ScheduleStep } from '../types.js';
import { canOverlap, faultOnEvent, type Episode } from './episodes.js';
import type { FaultPicker } from './fault-picker.js';

/** The next step waits this long at most for an operation. Most end much sooner. */
const WAIT_MS = { action: 8000, change: 45_000 };

/**
 * `turn` rises by one with each seed. A run changes either the members or the build, never both:
 * a correct service may refuse a member with the old build once all others have the new one.
 */
export function withOperations(
  episodes: readonly Episode[],
  kinds: readonly FaultKind[],
  picker: FaultPicker,
  turn: number,
): Episode[] {
  const [actions, members, builds] = (['service', 'members', 'build'] as const).map((subject) =>
    kinds.filter((kind) => traitsOf(kind).operatesOn === subject),
  ) as [FaultKind[], FaultKind[], FaultKind[]];
  const isBare = episodes.length === 0;
  const all = actions.reduce(
    (drawn, kind) => withActions(drawn, kind, picker, turn),
    [...episodes],
  );
  // With one replica damaged and another removed, no majority may be left.
  const isDamaged = episodes.flat().some(({ fault }) => traitsOf(fault.kind).storage === 'damaged');
  const isMembersTurn = turn % 2 === 1 || (all.length === 0 && builds.length === 0);
  const changing = members.length > 0 && isMembersTurn && !isDamaged ? members : builds;
  const kind = changing[Math.floor(turn / 2) % changing.length];
  if (kind === undefined) return all;

  const { generate, generateSeries } = kindNamed(kind).drawing;
  const draw = drawOf(picker, turn);
  const { requests, comesLast } = generateSeries?.(draw, kinds) ?? { requests: [generate(draw)] };
  const series = (requests as FaultRequest[]).map((fault) => change(picker, fault));
  // The other faults meet a mixed cluster, or one with a new member, if the change comes before them.
  const isFirst = changing === builds || isBare;
  const at = comesLast ? all.length : isFirst ? 0 : between(0, all.length, picker.random);
  return [...all.slice(0, at), ...series, ...all.slice(at)];
}

function withActions(
  episodes: Episode[],
  kind: FaultKind,
  picker: FaultPicker,
  firstTurn: number,
): Episode[] {
  const { generate, generateOn, needsHeal } = kindNamed(kind).drawing;
  let turn = firstTurn;
  const action = (atMs: number, target?: string): ScheduleStep => {
    const draw = drawOf(picker, turn++);
    const fault = (target && generateOn?.(target, draw)) || generate(draw);
    return { atMs, fault, ...(needsHeal?.(fault, draw) && { forMs: picker.time(1.5, 5) }) };
  };
  // After an episode's last step, so that the action is not what `that` stands for in any of them.
  const during = episodes.map((episode) => {
    const lastMs = Math.max(0, ...episode.map(({ atMs }) => atMs));
    // Most faults are on the leader, which could then only refuse.
    const target = picker.chance(0.5) ? 'last-follower' : undefined;
    return picker.chance(0.6)
      ? [...episode, action(lastMs + picker.time(0.2, 1.5), target)]
      : episode;
  });
  for (let left = episodes.length === 0 ? 4 : between(1, 2, picker.random); left > 0; left--) {
    const own = picker.chance(0.25)
      ? onEvent(picker, { forMs: WAIT_MS.action, ...action(0, 'that') })
      : interrupted(picker, action(0));
    during.splice(between(0, during.length, picker.random), 0, own);
  }
  return during;
}

/** Often its replica is halted while the action runs. */
function interrupted(picker: FaultPicker, action: ScheduleStep): Episode {
  const step = { forMs: WAIT_MS.action, ...action };
  const halting = picker.kind(({ haltsService }) => haltsService);
  if (halting === undefined || picker.chance(0.5)) return [step];
  const fault = picker.faultOn(halting, 'that', true);
  return [step, { atMs: picker.time(0, 0.6), forMs: picker.time(0.2, 2), fault }];
}

/** The operation takes the place of the fault that would have waited for the event. */
function onEvent(picker: FaultPicker, step: ScheduleStep): Episode {
  const episode = faultOnEvent(picker, pick(EVENTS, picker.random));
  const { when } = episode.at(-1) ?? {};
  return [...episode.slice(0, -1), { ...step, when }];
}

/** One change, on an event or often with a fault while it is under way. */
function change(picker: FaultPicker, fault: FaultRequest): Episode {
  const step = { atMs: 0, forMs: WAIT_MS.change, fault };
  if (picker.chance(0.2)) return onEvent(picker, step);
  const kind =
    (picker.chance(0.5) ? picker.linkCut : undefined) ??
    picker.kind((traits) => canOverlap(traits) && traits.causesElection);
  if (kind === undefined || picker.chance(0.4)) return [step];
  const target = pick(['that', 'last-leader', 'last-follower'], picker.random);
  const other = picker.faultOn(kind, target);
  return [step, { atMs: picker.time(0, 3), forMs: picker.time(0.5, 4), fault: other }];
}

function drawOf({ cluster, random }: FaultPicker, turn: number): Draw {
  return { ...cluster, random, basic: false, turn };
}
