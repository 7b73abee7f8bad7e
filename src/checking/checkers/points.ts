import type { Operation } from '../history/types.js';

export type State = number | string | { readonly json: string };

export function isSameState(a: State, b: State | undefined): boolean {
  return typeof a === 'object' && typeof b === 'object' ? a.json === b.json : a === b;
}

/** An operation as the search sees it. It takes effect at one instant from `start` to `end`. */
export interface SearchStep<S extends State> {
  operation: Operation;
  start: number;
  /** Infinity makes the step optional: it takes effect at any time after `start`, or never. */
  end: number;
  /** True only if `apply` always returns the state that it was given. */
  readOnly: boolean;
  /** Optional steps that share this do exactly the same, so only the earliest unused is tried. */
  equivalenceKey?: string;
  /** For an optional step, in a search with a `TagOf`: the tags of the states that it may change. */
  tags?: readonly string[];
  /** The state afterwards, or undefined if the step cannot happen in this state. */
  apply: (state: S) => S | undefined;
}

/**
 * Which optional steps are worth trying in a state, so that a long history's many are not all tried
 * at each dead end. Undefined if none is, and '' for the steps without tags. No required step that starts after `deadline` is in order yet.
 */
export type TagOf<S extends State> = (state: S, deadline: number) => string | undefined;

/** A point of the search: some steps are in order, and have led to `state`. */
export interface Point<S extends State> {
  state: S;
  /** The required steps that could come next, by their end. These imply all that are in order. */
  open: SearchStep<S>[];
  /** How many of the required steps are open or in order. */
  admitted: number;
  used: Use | undefined;
  parent: Point<S> | undefined;
  step: SearchStep<S> | undefined;
  /** How many of the moves from here have been tried. */
  tried: number;
  /** The groups of optional steps to try, once the required steps have been. */
  groups: readonly number[] | undefined;
  // The rest is the memo's.
  /** The hash of `open`, and the hash of that with `state`. */
  shape: number;
  hash: number | undefined;
  sameHash: Point<S> | undefined;
  /** How many points had been entered with this one, if it was not kept at once. Else 0. */
  pendingSince: number;
}

/** The optional steps on the way to a point, latest first: each is the `count`th of its group. */
interface Use {
  group: number;
  count: number;
  previous: Use | undefined;
  /** Whether it is also on the way to the current point. */
  current: boolean;
}

export function pointAfter<S extends State>(
  parent: Point<S> | undefined,
  step: SearchStep<S> | undefined,
  state: S,
  open: SearchStep<S>[],
  admitted: number,
): Point<S> {
  return {
    state,
    open,
    admitted,
    used: parent?.used,
    parent,
    step,
    tried: 0,
    groups: undefined,
    shape: 0,
    hash: undefined,
    sameHash: undefined,
    pendingSince: 0,
  };
}

/** No step that starts after this can come next. There must be an open step. */
export function deadlineOf<S extends State>(open: readonly SearchStep<S>[]): number {
  return (open[0] as SearchStep<S>).end;
}

/** Opens the required steps that could now come next, and returns the new count of those admitted. */
export function admit<S extends State>(
  open: SearchStep<S>[],
  required: SearchStep<S>[],
  from: number,
): number {
  let admitted = from;
  for (; admitted < required.length; admitted++) {
    const step = required[admitted] as SearchStep<S>;
    if (open.length > 0 && step.start >= deadlineOf(open)) break;
    let place = open.length;
    for (let other; place > 0 && (other = open[place - 1]) && other.end > step.end; place--) {
      open[place] = other;
    }
    open[place] = step;
  }
  return admitted;
}

/** The state after `step`, unless it is the same without the optional step that led to `point`. */
export function usefulResult<S extends State>(point: Point<S>, step: SearchStep<S>): S | undefined {
  const state = step.apply(point.state);
  if (state === undefined || !point.parent || point.step?.end !== Infinity) return state;
  return isSameState(state, step.apply(point.parent.state)) ? undefined : state;
}
