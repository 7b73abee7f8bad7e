// How a kind of fault is drawn for a schedule, and how it is shrunk.
import type { Operations } from '../../machines/profiles/service.js';
import { between, type Random } from '../../util/random.js';
import type { Target } from './targets.js';

/** The names of the profile's processes and helpers are given if it has any. */
export interface ClusterShape {
  replicas: number;
  processes?: readonly string[];
  helpers?: readonly string[];
  /** Left out where it is not known what the service offers. */
  operations?: Operations;
}

export const NO_OPERATIONS: Operations = { actions: [], upgrades: [] };

/** The shape of a testbed, from its `info`. */
export function shapeOf(info: ClusterShape): Required<ClusterShape> {
  const { replicas, processes = [], helpers = [], operations = NO_OPERATIONS } = info;
  return { replicas, processes, helpers, operations };
}

/** For drawing: ids are drawn from the replicas that begin as members. */
export function membersShape(shape: ClusterShape): ClusterShape & { spares: number } {
  const { initial = shape.replicas } = shape.operations?.membership ?? {};
  return { ...shape, replicas: initial, spares: shape.replicas - initial };
}

export interface Draw extends ClusterShape {
  random: Random;
  /** Asks for the basic form of the fault: on the leader, and on all of its processes. */
  basic: boolean;
  /** Rises with each fault of this kind, so that names and replicas can be taken in turn. */
  turn?: number;
  /** How many further replicas begin as no members. */
  spares?: number;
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
  /** For a hunt that may use `kinds`: operations to do one after another. By default, one of `generate`. */
  generateSeries?: (draw: Draw, kinds: readonly string[]) => Series;
  /** Why nothing can draw it for this cluster, and the next step. */
  lacks?: (shape: ClusterShape) => [problem: string, hint: string] | undefined;
  /** Whether the request needs a heal, for an operation that does not always. */
  needsHeal?: (request: Request, shape: ClusterShape) => boolean;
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
  /** Set where it can slow all links evenly, so that a leader's first writes are under way for a while. */
  asLatency?: (request: Request) => Request;
  /** Set where it can wait for a crash point. A hunt then has the storage themes. */
  atPoint?: (request: Request, point: DrawnPoint) => Request;
  /** Whether the seed decides what this request does to the data. The shrinker then keeps its seed. */
  dependsOnSeed?: (request: Request) => boolean;
  /** The first version of the hunts' drawing that has it. A stored hunt of an earlier one resumes without it. */
  since?: number;
  /**
   * Set where it fails a single write, of at least that many blocks, and the service may go on. A hunt
   * stops that replica a few writes later, which shows whether the data is on the disk.
   */
  failsOneWrite?: (request: Request, blocks: number | undefined) => Request;
  /** A service mostly meets it when it starts, so a hunt restarts the service while it is in force. */
  showsAtStart?: true;
  /** Set where it can stall one thread after another, each for that long. A hunt stops the service meanwhile. */
  eachThread?: (request: Request, each: string) => Request;
}

/** A kind that leaves the disk as it is ignores `unflushed`. */
export interface DrawnPoint {
  at: 'sync' | 'write' | 'rename' | 'unlink' | 'truncate';
  file?: string;
  nth?: number;
  after?: boolean;
  during?: 'recovery' | 'first-boot';
  within: string;
  unflushed?: 'none' | 'some' | 'torn';
}

export interface Series {
  /** They may be of other kinds too, where this one cannot be done without those. */
  requests: { kind: string; target: Target }[];
  /** Set where the cluster is left with fewer members, so that later faults might find no majority. */
  comesLast?: boolean;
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

/** The keys must be optional ones. */
export function without<Request extends object>(
  request: Request,
  keys: readonly (keyof Request)[],
): Request {
  const entries = Object.entries(request).filter(([key]) => !keys.includes(key as keyof Request));
  return Object.fromEntries(entries) as Request;
}

/** For each of the keys that the request has, the request without it. */
export function withoutEach<Request extends object>(
  request: Request,
  keys: readonly (keyof Request)[],
): Request[] {
  return keys.filter((key) => request[key] !== undefined).map((key) => without(request, [key]));
}
