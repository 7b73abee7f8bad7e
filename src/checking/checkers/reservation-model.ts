import * as z from 'zod';
import { shortText } from '../../util/printable.js';
import { didYouMean } from '../../util/suggest.js';
import type { Operation } from '../history/types.js';
import { refuseOperation } from './describe.js';
import {
  TELLS_STATE,
  type CommandAnswer,
  type CommandRequest,
  type Id,
  type ResourceView,
} from './operations.js';

export type Resource = {
  state: ResourceView['state'];
  version: number;
  /** Null while nobody holds it, and while it is held under an id that no client has learned. */
  reservation: Id | null;
  holder: Id | null;
};

export const ABSENT: Resource = { state: 'absent', version: 0, reservation: null, holder: null };

/** The codes by which a confirm or release says that the caller does not hold the resource so. */
const NOT_YOURS =
  /^(invalid_state|stale_epoch|holder_mismatch|(reservation|lease)_(not_found|retired))$/;

/**
 * The resource after an operation, or undefined if it could not have answered as it did.
 * `acknowledged` has the ids that reserves returned, which no unanswered reserve can have too.
 */
export function stepResource(
  resource: Resource,
  operation: Operation,
  acknowledged: ReadonlySet<Id | undefined>,
): Resource | undefined {
  const mayBeUnder = (id: Id | undefined): boolean =>
    isHeld(resource) &&
    (resource.reservation === null ? !acknowledged.has(id) : resource.reservation === id);
  const onlyIf = (condition: boolean): Resource | undefined => (condition ? resource : undefined);
  const { f } = operation;
  if (f === 'read') {
    const { state, reservation, version = resource.version } = operation.output as ResourceView;
    if (state !== resource.state || version !== resource.version) return undefined;
    if (reservation === undefined) return resource;
    if (!mayBeUnder(reservation)) return undefined;
    return reservation === resource.reservation ? resource : { ...resource, reservation };
  }

  const { holder = null, reservation } = operation.input as CommandRequest;
  const answer = answerOf(operation);
  const version = resource.version + 1;
  const entitled =
    mayBeUnder(reservation) &&
    resource.holder === holder &&
    (f === 'release' || resource.state === 'reserved');
  switch (answer?.result ?? 'ok') {
    case 'ok':
      break;
    case 'already_exists':
      return onlyIf(resource.state !== 'absent');
    case 'resource_not_found':
      return onlyIf(resource.state === 'absent');
    case 'resource_busy':
      return onlyIf(isHeld(resource));
    default:
      return onlyIf(
        !NOT_YOURS.test(answer?.result ?? '') || !entitled || resource.reservation === null,
      );
  }
  if (f === 'create')
    return resource.state === 'absent' ? { ...ABSENT, state: 'available' } : undefined;
  if (f === 'reserve') {
    if (resource.state !== 'available') return undefined;
    return { state: 'reserved', version, holder, reservation: answer?.reservation ?? null };
  }
  if (!entitled) return undefined;
  if (f === 'release') return { ...ABSENT, state: 'available', version };
  return { state: 'confirmed', version, holder, reservation: reservation ?? null };
}

export function isHeld({ state }: Resource): boolean {
  return state === 'reserved' || state === 'confirmed';
}

/** The answer to a command that has passed `validate`, if one came. */
export function answerOf({ f, outcome, output }: Operation): CommandAnswer | undefined {
  return outcome === 'ok' && f !== 'read' ? (output as CommandAnswer) : undefined;
}

const id = z.union([z.string(), z.number()]);
const create = z.object({ operation: id });
const reserve = create.extend({ holder: id });
const settle = reserve.extend({ reservation: id });
const answer = z.object({ result: z.string(), lsn: id.optional(), reservation: id.optional() });
const view = z.object({
  state: z.enum(['absent', 'available', 'reserved', 'confirmed']),
  reservation: id.optional(),
  version: z.int().optional(),
});
const SHAPES = new Map<string, [input: z.ZodType, output: z.ZodType]>([
  ['create', [create, answer]],
  ['reserve', [reserve, answer]],
  ['confirm', [settle, answer]],
  ['release', [settle, answer]],
  ['read', [z.unknown(), view]],
]);

export function validate(operation: Operation): void {
  const refuse = (expected: string): Error => refuseOperation('reservation', operation, expected);
  const [input, output] = SHAPES.get(operation.f) ?? [];
  if (!input || !output) throw refuse('it takes create, reserve, confirm, release and read');
  const [issue] =
    input.safeParse(operation.input).error?.issues ??
    (operation.outcome === 'ok' ? output.safeParse(operation.output).error?.issues : []) ??
    [];
  if (issue) throw refuse([...issue.path, issue.message].join(': '));
  const misspelt = operation.outcome === 'ok' ? findMisspelling(operation) : undefined;
  if (misspelt) throw refuse(misspelt);
}

/** Other fields and codes are passed over, so a misspelt one would weaken the check unnoticed. */
function findMisspelling(operation: Operation): string | undefined {
  const given = operation.output as Record<string, unknown>;
  const { shape } = operation.f === 'read' ? view : answer;
  for (const name in given) {
    if (Object.hasOwn(shape, name)) continue;
    const meant = Object.keys(shape).find(
      (field) => given[field] === undefined && didYouMean(name.replace(/[-_]?id$/i, ''), [field]),
    );
    if (meant) return `its answer has "${shortText(name)}" and no "${meant}"`;
  }
  const code = answerOf(operation)?.result;
  if (code === undefined || TELLS_STATE.test(code)) return undefined;
  const meant = code
    .replace(/([a-z])[- ]?([A-Z])/g, '$1_$2')
    .replace(/[- ]/g, '_')
    .toLowerCase();
  return TELLS_STATE.test(meant) ? `the result "${shortText(code)}" must be "${meant}"` : undefined;
}
