// The episodes of the series themes. Each ends before the next begins.
import type { Draw } from '../../../cluster/faults/drawing.js';
import type { ServiceAction } from '../../../machines/profiles/service.js';
import { kindNamed, traitsOf, type FaultKind } from '../../../cluster/faults/table.js';
import type { Traits } from '../../../cluster/faults/traits.js';
import { inTurn } from '../../../util/collections.js';
import { between } from '../../../util/random.js';
import { singleTargetWord } from '../run-targets.js';
import type { ScheduleStep, Trigger } from '../types.js';
import { canOverlap, FAILOVER_MS, type Episode } from './episodes.js';
import type { FaultPicker } from './fault-picker.js';
import { DOWN_MS, kindWith, OPERATIONS, type Point, type PointFaults } from './point-faults.js';
import { afterWrite, onWrite, WRITE_WITHIN_MS } from './timing.js';

type Target = string | number;

/** A power cut costs a boot, so a run has one, near its end. */
const TURN_OF_POWER_CUT = 7;
/** Between two actions that the same event sets off. */
const ACTION_GAP_MS = 400;
/** Later steps wait this long at most for such an action, and begin earlier if it has ended. */
const ACTION_WAIT_MS = 2000;

export class SeriesEpisodes {
  readonly #actions: readonly ServiceAction[];
  readonly #actionKind: FaultKind | undefined;
  #actionTurn = 0;

  constructor(
    private readonly picker: FaultPicker,
    private readonly points: PointFaults | undefined,
  ) {
    this.#actionKind = picker.firstKind(({ operatesOn }) => operatesOn === 'service');
    this.#actions = (this.#actionKind && picker.cluster.operations?.actions) ?? [];
  }

  get canCrash(): boolean {
    return this.points !== undefined;
  }

  /** Whether a replica can be stopped at a point without a boot. */
  get crashesQuickly(): boolean {
    return this.points !== undefined && !traitsOf(this.points.stop).needsBoot;
  }

  get hasPeers(): boolean {
    return this.picker.hasPeers;
  }

  get outlivesLeader(): boolean {
    return this.picker.cluster.replicas > 2;
  }

  get canCutOff(): boolean {
    return this.picker.hasPeers && this.picker.linkCut !== undefined;
  }

  get hasBriefFaults(): boolean {
    return this.picker.firstKind(isBrief) !== undefined;
  }

  get hasActions(): boolean {
    return this.#actions.length > 0;
  }

  /**
   * A follower crashes after a later sync of each start, so it goes through its recovery and then through
   * catching up. The others take writes meanwhile. A service that applies such a backlog is far busier
   * than the load alone can make it under emulation.
   */
  crashAtEachStart(starts: number): Episode[] {
    const { picker } = this;
    const points = this.points as PointFaults;
    let nth = 0;
    return Array.from({ length: starts }, (_, turn) => {
      nth += between(2, 3, picker.random);
      const point: Point = { at: 'sync', nth, after: true, during: 'recovery' };
      const fault = points.at(points.stop, 'last-follower', 'recovery', point);
      const actions = turn % 2 === 0 ? this.#routineActions(1, 'last-leader') : [];
      return [...actions, { atMs: 0, forMs: DOWN_MS, fault }];
    });
  }

  /**
   * A crash at a point under load, on a follower if there is one. A replica with no peer gets no writes
   * while it is down, so a second crash during its recovery takes the place of `crashAtEachStart`.
   */
  crashAtPoint(turn: number): Episode[] {
    const { picker } = this;
    const points = this.points as PointFaults;
    // A rare point often does not come, which costs the whole wait for it.
    const walked = turn % 3 === 2 ? points.walked('load', 1) : points.frequent();
    const point = walked ?? inTurn(OPERATIONS, turn);
    const when = onWrite(picker.time(0.8, 1.6));
    const fault = points.at(points.stop, 'last-follower', 'load', point);
    const crash = [{ atMs: 0, when, forMs: DOWN_MS, fault }];
    const early = picker.hasPeers ? undefined : points.walked('recovery', 1);
    if (early === undefined) return [crash];
    const again = points.at(points.stop, 1, 'recovery', early);
    return [crash, [{ atMs: 0, forMs: DOWN_MS, fault: again }]];
  }

  /**
   * A replica runs an action and crashes in it: at a file that only this action writes if one is known,
   * and otherwise at some moment. `onFollower` spares the leader, so that writes go on, and so that no
   * snapshot from a restarted leader overwrites what an earlier crash has damaged.
   */
  crashDuringAction(turn: number, onFollower: boolean): Episode {
    const { picker } = this;
    const points = this.points as PointFaults;
    const point = turn % 3 === 2 ? undefined : points.walked('operation', 1);
    const known = this.#actions.find(({ name }) => name === point?.action);
    const fitting = this.#actions.filter(({ target }) => !onFollower || target !== 'leader');
    const chosen =
      known ?? inTurn(fitting.length > 0 ? fitting : this.#actions, this.#actionTurn++);
    // A replica that has just acknowledged a write is up. A follower gets the time that most need to start.
    const action = this.#action(chosen, onFollower ? 'last-follower' : 'that');
    const target = singleTargetWord(action.fault) ?? 'that';
    const atMs = onFollower ? picker.time(1, 1.6) : 0;
    const run = { ...action, atMs, when: afterWrite(200) };
    if (point === undefined || known === undefined) {
      const when = afterWrite(picker.time(0.4, 1.2));
      return [
        run,
        { atMs, when, forMs: DOWN_MS, fault: picker.faultOn(points.stop, target, true) },
      ];
    }
    const fault = points.at(
      turn === TURN_OF_POWER_CUT ? points.cut : points.stop,
      target,
      'operation',
      point,
    );
    return [{ atMs, when: onWrite(), forMs: DOWN_MS, fault }, run];
  }

  /** Most services keep only the log since their last snapshot over a restart, so the follower then needs one. */
  restartPeersOfCutFollower(): Episode {
    const { picker } = this;
    const stopping = this.#quickestStop();
    const missedMs = picker.time(3, 4.5);
    const cut = { atMs: 0, forMs: missedMs + 1500, fault: this.#cutOff('last-follower') };
    const restart = stopping && picker.faultOn(stopping, 'all-but-that', true);
    return [
      cut,
      ...(restart ? [{ atMs: missedMs, forMs: DOWN_MS, fault: restart }] : []),
      ...this.#actionsOn(onWrite(), 'last-leader', cut.forMs),
    ];
  }

  /** The former leader returns with writes that no other replica has, to a log that has been cut short. */
  replaceLeaderThenAct(): Episode {
    const until: Trigger = { event: 'leader-change', delayMs: this.picker.time(3, 4) };
    const when: Trigger = { event: 'leader-change', delayMs: 1500, withinMs: FAILOVER_MS };
    return [
      { atMs: 0, forMs: FAILOVER_MS, until, fault: this.#cutOff('last-leader') },
      ...this.#actionsOn(when, 'last-leader', 0),
    ];
  }

  /** A replica is cut off while the others run actions, and crashes at a rare file operation once it is back. */
  crashWhileCatchingUp(): Episode {
    const { picker, points } = this;
    const forMs = picker.time(4, 5);
    const cut = { atMs: 0, forMs, fault: this.#cutOff('last-follower') };
    const actions = this.#actionsOn(onWrite(), 'last-leader', 2000);
    if (points === undefined) return [cut, ...actions];
    const point = points.walked('load') ?? { at: 'rename' };
    const fault = points.at(points.stop, 'last-follower', 'load', point);
    return [cut, ...actions, { atMs: forMs, forMs: DOWN_MS, fault }];
  }

  /**
   * In a row, these leave each leader with writes that no majority has. On slow links, the next leader
   * is cut off before its first writes have arrived anywhere.
   */
  cutLeaderUntilReplaced(hasSlowLinks: boolean): Episode {
    const { picker } = this;
    const delayMs = picker.chance(0.6) ? undefined : picker.time(0.2, 1);
    const length = {
      atMs: 0,
      forMs: FAILOVER_MS,
      until: { event: 'leader-change', delayMs } as const,
    };
    const cut = { ...length, fault: this.#cutOff('last-leader') };
    const slow = hasSlowLinks ? this.#slowLinks(length) : [];
    // A link that was cut stays silent while TCP backs off, which a run would report as an outage.
    return slow.length > 0 ? [cut, ...slow] : [{ ...cut, when: onWrite() }];
  }

  /** All replicas restart on slow links, so the next leader leads for a while before it has committed anything. */
  restartAllOnSlowLinks(): Episode[] {
    const stopping = this.#quickestStop();
    if (stopping === undefined) return [];
    const fault = this.picker.faultOn(stopping, 'all', true);
    const until: Trigger = { event: 'write', delayMs: 300 };
    return [
      [{ atMs: 0, when: onWrite(this.picker.time(0.5, 1)), forMs: DOWN_MS, fault }],
      this.#slowLinks({ atMs: 0, forMs: WRITE_WITHIN_MS, until }),
    ];
  }

  /** A fault that is mostly too short for an election, so that retries and late answers meet the same leader. */
  briefFault(turn: number): Episode {
    const { picker } = this;
    const fault = picker.anyFault(picker.kind(isBrief) as FaultKind);
    const actions = turn % 2 === 1 ? this.#routineActions(1, picker.replica()) : [];
    return [...actions, { atMs: 0, forMs: picker.time(0.1, 0.9), fault }];
  }

  #slowLinks(times: Omit<ScheduleStep, 'fault'>): Episode {
    const kind = kindWith(this.picker, 'asLatency');
    if (kind === undefined) return [];
    const fault = kindNamed(kind).drawing.asLatency?.(this.picker.faultOn(kind, 'all', true));
    return fault ? [{ ...times, fault }] : [];
  }

  #cutOff(target: Target): ScheduleStep['fault'] {
    return this.picker.faultOn(this.picker.linkCut as FaultKind, target, true);
  }

  #quickestStop(): FaultKind | undefined {
    return this.picker.firstKind(
      ({ stopsService, needsBoot, operatesOn }) => stopsService && !needsBoot && !operatesOn,
    );
  }

  /** Two routine actions after an event. */
  #actionsOn(when: Trigger, target: Target, atMs: number): ScheduleStep[] {
    return this.#routineActions(2, target).map((step, index) => ({
      forMs: ACTION_WAIT_MS,
      ...step,
      atMs,
      when: { ...when, delayMs: (when.delayMs ?? 0) + (index + 1) * ACTION_GAP_MS },
    }));
  }

  /** The next actions that any replica can run. One for the leader alone may well hand the lead over. */
  #routineActions(count: number, target: Target): ScheduleStep[] {
    const routine = this.#actions.filter((action) => action.target === 'any');
    return routine
      .slice(0, count)
      .map(() => this.#action(inTurn(routine, this.#actionTurn++), target));
  }

  /** On `target`, unless the action is for one role. */
  #action(action: ServiceAction, target: Target): ScheduleStep {
    const { cluster, random } = this.picker;
    const { generate, generateOn, needsHeal } = kindNamed(this.#actionKind as FaultKind).drawing;
    const draw: Draw = { ...cluster, random, basic: false, turn: this.#actions.indexOf(action) };
    const fault = generateOn?.(target, draw) ?? generate(draw);
    return { atMs: 0, ...(needsHeal?.(fault, draw) && { forMs: 1000 }), fault };
  }
}

/** It comes and goes at once, and every correct service survives it. */
function isBrief(traits: Traits, kind: FaultKind): boolean {
  const { stopsService, operatesOn } = traits;
  const { onlyOnRequest } = kindNamed(kind).drawing;
  return canOverlap(traits) && !stopsService && !operatesOn && !onlyOnRequest;
}
