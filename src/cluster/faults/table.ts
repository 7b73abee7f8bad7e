import type { ZodRawShape } from 'zod';
import type { Behaviour, Drawing, GuestBehaviour, KindDefinition, KindPlan } from './definition.js';
import * as kinds from './kinds/index.js';
import type { Scene } from './targets.js';
import { deriveTraits, NO_TRAITS, type Traits } from './traits.js';

export type { Traits };

type Definition = (typeof kinds)[keyof typeof kinds];

export type FaultKind = Definition['name'];

/**
 * A fault as the user asks for it. Durations, shares and rates are text (`100ms`, `10%`, `1mbit`)
 * or numbers (milliseconds, 0 to 1, bits a second). `for` heals it after that long.
 */
export type FaultRequest = Parameters<Definition['plan']>[0];

/** What a fault does, as it is stored. */
export type Effect = ReturnType<Definition['plan']>['effect'];

type Intersection<T> = (T extends unknown ? (each: T) => void : never) extends (
  all: infer All,
) => void
  ? All
  : never;

/** The methods that the kinds give `bed.fault`. */
export type KindMethods = Intersection<ReturnType<Definition['library']>>;

/** A kind, for code that handles all of them alike. */
interface AnyKind extends Omit<
  KindDefinition<FaultKind, ZodRawShape, Effect, object>,
  'plan' | 'drawing' | 'effects' | 'stopsGuest'
> {
  stopsGuest?: (request: FaultRequest) => boolean;
  plan: (request: FaultRequest, scene: Scene) => KindPlan<Effect>;
  drawing: Drawing<FaultRequest> | 'never';
  effects: Partial<Record<string, Behaviour<Effect>>>;
}

/** Saved seeds depend on this order. Kinds that are not named here follow, by name. */
const DRAWN_FIRST: readonly FaultKind[] = [
  ...(['partition', 'power-off', 'crash', 'pause', 'isolate'] as const),
  ...(['delay', 'loss', 'duplicate', 'reorder', 'corrupt', 'bandwidth'] as const),
  ...(['disk-slow', 'disk-error', 'disk-full', 'clock'] as const),
];

const ALL = Object.values(kinds) as unknown as AnyKind[];

export const FAULT_KINDS: readonly FaultKind[] = [
  ...new Set([...DRAWN_FIRST, ...ALL.map(({ name }) => name).sort()]),
];

/** The kinds under which a service's storage fails, or after which it is damaged. */
export function kindsWhereStorage(state: NonNullable<AnyKind['storage']>): readonly FaultKind[] {
  return FAULT_KINDS.filter((name) => kindNamed(name).storage === state);
}

/** A kind that the table does not have, as a stored run may name, has no traits. */
export function traitsOf(name: string): Traits {
  const kind = ALL.find((each) => each.name === name);
  if (kind === undefined) return NO_TRAITS;
  const actsOnLinksOnly = Object.values(kind.effects).every((each) => each?.actsOn === 'links');
  return deriveTraits(kind, actsOnLinksOnly);
}

/** Whether the request keeps its guests from running, so that nothing can be done inside them. */
export function stopsGuest(request: FaultRequest): boolean {
  return kindNamed(request.kind).stopsGuest?.(request) ?? traitsOf(request.kind).needsBoot;
}

export function kindNamed(name: FaultKind): AnyKind {
  return found(
    ALL.find((kind) => kind.name === name),
    name,
  );
}

export function kindOf({ kind }: Effect): AnyKind {
  return found(
    ALL.find(({ effects }) => Object.hasOwn(effects, kind)),
    kind,
  );
}

export function behaviourOf(effect: Effect): Behaviour<Effect> {
  return found(kindOf(effect).effects[effect.kind], effect.kind);
}

export function guestBehaviourOf(effect: Effect): GuestBehaviour<Effect> {
  const behaviour = behaviourOf(effect);
  return found(behaviour.actsOn === 'guest' ? behaviour : undefined, effect.kind);
}

/** The named process or helper that an effect or a request aims at, if it aims at one. */
export function processOf(fault: Effect | FaultRequest): string | undefined {
  return 'only' in fault ? fault.only : undefined;
}

/** The effect that a verb of the control script applies or undoes, if any. */
export function effectOfVerb(verb: string): { effect: Effect; applies: boolean } | undefined {
  for (const [kind, behaviour] of ALL.flatMap(({ effects }) => Object.entries(effects))) {
    const verbs = behaviour?.actsOn === 'guest' ? behaviour.controlVerbs : undefined;
    if (verb === verbs?.apply || verb === verbs?.undo)
      return { effect: { kind } as Effect, applies: verb === verbs.apply };
  }
  return undefined;
}

function found<T>(value: T | undefined, kind: string): T {
  if (value === undefined) throw new Error(`This release has no such fault as ${kind}.`);
  return value;
}
