// The episodes of the storage themes. Each ends before the next begins, and none sets a crash point
// on a guest that is off or has a storage fault.
import type { Draw, DrawnPoint } from '../../../cluster/faults/drawing.js';
import { kindNamed, type FaultKind, type FaultRequest } from '../../../cluster/faults/table.js';
import { inTurn } from '../../../util/collections.js';
import { formatDuration } from '../../../util/quantities.js';
import { between } from '../../../util/random.js';
import { singleTargetWord } from '../run-targets.js';
import type { ScheduleStep } from '../types.js';
import type { Episode } from './episodes.js';
import type { FaultPicker } from './fault-picker.js';
import {
  DOWN_MS,
  hasHook,
  kindWith,
  OPERATIONS,
  type Point,
  type PointFaults,
} from './point-faults.js';
import { afterWrite, onWrite } from './timing.js';

type Target = string | number;

/** The load does these seldom, so the action is likely to be the first to do one. */
const RARE_OPERATIONS: readonly Point[] = [{ at: 'rename' }, { at: 'unlink' }, { at: 'truncate' }];

/** Makes the episodes of one run, from the kinds that the hunt may use. */
export class StorageEpisodes {
  constructor(
    private readonly picker: FaultPicker,
    private readonly points: PointFaults,
  ) {}

  /** The brief episodes that the hunt's kinds allow. Each takes the number of turns that it has had. */
  openings(): ((turn: number) => Episode)[] {
    const action = this.picker.firstKind(({ operatesOn }) => operatesOn === 'service');
    const threads = kindWith(this.picker, 'eachThread');
    const badBlock = kindWith(this.picker, 'showsAtStart');
    return [
      (turn: number) => this.#crashTwice(turn),
      threads && ((turn: number) => this.#crashWithStalledThread(threads, turn)),
      action && ((turn: number) => this.#duringAction(action, turn)),
      badBlock && (() => this.#restartWithBadBlock(badBlock)),
    ].filter((opening) => opening !== undefined);
  }

  /** A power cut while a sync is under way. */
  insideSync(target: Target, unflushed: DrawnPoint['unflushed']): Episode {
    // One write often causes several syncs, and the first of them must not get every cut.
    const nth = between(1, 3, this.picker.random);
    return this.#underLoad(
      this.points.at(this.points.cut, target, 'load', { at: 'sync', nth, unflushed }),
    );
  }

  /** A power cut just after an operation on a file. */
  afterOperation(target: Target, turn: number): Episode {
    const point = this.points.walked('load') ?? inTurn(OPERATIONS, turn);
    return this.#underLoad(this.points.at(this.points.cut, target, 'load', point));
  }

  /** The episode, and then a power cut while its replicas recover from its last step. */
  thenCutInRecovery(episode: Episode, target: Target, turn: number): Episode {
    const cut = this.points.at(this.points.cut, target, 'recovery', this.#early('recovery', turn));
    const first = episode.map((step) => ({ ...step, when: undefined, forMs: 1000 }));
    return [...first, { atMs: 100, forMs: DOWN_MS, fault: cut }];
  }

  /** A crash at a point, and another while the service recovers from it. This takes no boot. */
  #crashTwice(turn: number): Episode {
    const point = this.points.walked('load') ?? inTurn(OPERATIONS, turn);
    const first = this.points.at(this.points.stop, this.picker.target(), 'load', point);
    const second = this.points.at(
      this.points.stop,
      'that',
      'recovery',
      this.#early('recovery', turn),
    );
    return [
      { atMs: 0, forMs: 1000, fault: first },
      { atMs: 100, forMs: DOWN_MS, fault: second },
    ];
  }

  /** It discards all data, so it is played before the load, and must be a schedule's first step. */
  firstBoot(turn: number): ScheduleStep {
    const target = turn % 2 === 0 ? this.picker.replica() : 'all';
    const fault = this.points.at(
      this.points.cut,
      target,
      'first-boot',
      this.#early('first-boot', turn),
    );
    return { atMs: 0, forMs: DOWN_MS, fault };
  }

  /** A point is set, and then an action runs on that replica. */
  #duringAction(kind: FaultKind, turn: number): Episode {
    const { cluster, random } = this.picker;
    const { generate, needsHeal } = kindNamed(kind).drawing;
    const walked = this.points.walked('operation');
    const names = cluster.operations?.actions.map(({ name }) => name) ?? [];
    const known = names.indexOf(walked?.action ?? '');
    const draw: Draw = { ...cluster, random, basic: false, turn: known < 0 ? turn : known };
    const action = generate(draw);
    const point = walked ?? inTurn(RARE_OPERATIONS, Math.floor(turn / Math.max(1, names.length)));
    const stopping = this.picker.chance(0.5) ? this.points.stop : this.points.cut;
    const fault = this.points.at(stopping, singleTargetWord(action) ?? 1, 'operation', point);
    return [
      { atMs: 0, forMs: DOWN_MS, fault },
      { atMs: 100, ...(needsHeal?.(action, draw) && { forMs: 2000 }), fault: action },
    ];
  }

  /**
   * For each entry of `blocks`, one write fails, and more writes follow. A later write often repairs
   * the last block of a log, but not the block before it, so 2 asks for a write of at least two.
   */
  failedWrites(target: Target, blocks: readonly (number | undefined)[]): Episode[] {
    const kind = kindWith(this.picker, 'failsOneWrite');
    if (kind === undefined) return [];
    const { failsOneWrite } = kindNamed(kind).drawing;
    return blocks.map((least) => {
      const request = this.picker.faultOn(kind, target, true);
      const fault = failsOneWrite?.(request, least) ?? request;
      return [{ atMs: 0, when: onWrite(), forMs: least === undefined ? 1000 : 3000, fault }];
    });
  }

  /** A disk hangs, and the power is cut about a second later, with what was acknowledged meanwhile. */
  stallThenCut(target: Target): Episode | undefined {
    const kind = this.picker.firstKind(
      ({ storage }, each) => storage === 'fails' && hasHook(each, 'asStall'),
    );
    // A process that waits for a stalled disk cannot be killed.
    const cut = this.picker.firstKind(({ needsBoot }) => needsBoot);
    if (kind === undefined || cut === undefined) return undefined;
    const delayMs = this.picker.time(0.8, 1.3);
    const later = afterWrite(delayMs);
    const stall = this.picker.faultOn(kind, target, true);
    return [
      { atMs: 0, when: onWrite(), forMs: delayMs + 1500, fault: stall },
      { atMs: 0, when: later, forMs: DOWN_MS, fault: this.picker.faultOn(cut, target, true) },
    ];
  }

  /** The service starts again while a block of its files cannot be read. */
  #restartWithBadBlock(kind: FaultKind): Episode {
    return [
      { atMs: 0, forMs: 4000, fault: this.picker.faultOn(kind, this.picker.target(), true) },
      { atMs: 100, forMs: DOWN_MS, fault: this.picker.faultOn(this.points.stop, 'that', true) },
    ];
  }

  /** The threads stand still one after another, and the service is stopped while one of them does. */
  #crashWithStalledThread(kind: FaultKind, turn: number): Episode {
    const { picker } = this;
    const request = picker.faultOn(kind, picker.target(), true);
    const each = formatDuration(picker.time(0.1, 0.4));
    const stall = kindNamed(kind).drawing.eachThread?.(request, each) ?? request;
    const fault =
      turn % 2 === 0
        ? picker.faultOn(this.points.stop, 'that', true)
        : this.points.at(this.points.stop, 'that', 'load', { at: 'sync', after: true });
    const atMs = picker.time(1.5, 2.5);
    return [
      { atMs: 0, forMs: atMs + 2000, fault: stall },
      { atMs, forMs: DOWN_MS, fault },
    ];
  }

  /** The wait for a write lets the cluster recover from the episode before, and gives it data to lose. */
  #underLoad(fault: FaultRequest): Episode {
    return [{ atMs: 0, when: onWrite(this.picker.time(0.3, 0.8)), forMs: DOWN_MS, fault }];
  }

  /** One of the first operations of a service that starts. */
  #early(during: NonNullable<Point['during']>, turn: number): Point {
    const drawn = inTurn<Point>([{ at: 'sync' }, { at: 'write' }, { at: 'rename' }], turn);
    const nth = drawn.at === 'rename' ? 1 : between(1, 4, this.picker.random);
    return this.points.walked(during) ?? { ...drawn, nth, during };
  }
}
