// How a kind of fault is drawn for a schedule, and how it is shrunk.
import { between, type Random } from '../../util/random.js';
import type { Target } from './targets.js';

/** The names of the profile's processes and helpers are given if it has any. */
export interface ClusterShape {
  replicas: number;
  processes?: readonly string[];
  helpers?: readonly string[];
}

export interface Draw extends ClusterShape {
  random: Random;
  /** Asks for the basic form of the fault: on the leader, and on all of its processes. */
  basic: boolean;
}

/** What the shrinker knows about a fault of a failed run. */
export interface ShrinkContext {
  replicas: number;
  /** The guests that the fault was applied to. */
  appliedTo: readonly number[];
  /** The fault's target, if that is a single word such as `all` or `2`. */
  word: string | undefined;
}

/** Saved seeds depend on every number here, and on the order of the calls of `random`. */
export interface Drawing<Request> {
  generate: (draw: Draw) => Request;
  /** For a hunt that has chosen the target. By default, `generate` with its `target` replaced. */
  generateOn?: (target: string | number, draw: Draw) => Request;
  /** Simpler requests to try in place of this one, the simplest first. By default, `fewerTargets`. */
  shrink?: (request: Request, context: ShrinkContext) => Request[];
  /** The least and the most seconds that it lasts in `run --faults`. */
  seconds?: [number, number];
  /** How long its healing takes on an emulated guest. A schedule leaves room for that. */
  healingSeconds?: number;
  /** A correct service need not survive it, so a hunt draws it only if `--faults` names it. */
  onlyOnRequest?: true;
  /**
   * Set where the service gets stuck and later continues with its old state. The hunts' theme `stall`
   * uses these kinds, and passes each drawn request through this function.
   */
  asStall?: (request: Request) => Request;
}

/** The leader in the basic form, and often otherwise. */
export function drawTarget({ random, replicas, basic }: Draw): Target {
  return basic || random() < 0.4 ? 'leader' : between(1, replicas, random);
}

/** Sometimes every replica at once, which reveals a write that was never made durable. */
export function drawTargetOrAll(draw: Draw): Target {
  return !draw.basic && draw.random() < 0.15 ? 'all' : drawTarget(draw);
}

const WORDS_FOR_SEVERAL = /^(all|majority|minority|followers|last-followers|all-but-that)$/;

export function namesOneReplica({ word }: ShrinkContext): boolean {
  return word !== undefined && !WORDS_FOR_SEVERAL.test(word);
}

/** The same fault on one of its replicas, or on a majority in place of all. */
export function fewerTargets<Request>(request: Request, context: ShrinkContext): Request[] {
  const { replicas, appliedTo, word } = context;
  if (appliedTo.length < 2 || namesOneReplica(context)) return [];
  const single = word === 'all' ? ['last-leader'] : appliedTo.slice(0, 2);
  const majority = word === 'all' && replicas > 2 ? ['majority'] : [];
  return [...single, ...majority].map((target) => ({ ...request, target }));
}
