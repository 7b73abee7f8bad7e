import * as z from 'zod';
import { inputError } from '../../util/errors.js';
import { MAX_SEED } from '../../util/random.js';
import { FIELDS } from './fields.js';
import { allKinds, kindNamed, type AnyKind, type FaultKind, type FaultRequest } from './table.js';

const common = { for: FIELDS.word.optional(), seed: z.int().min(0).max(MAX_SEED).optional() };

/** Every key that a request of this kind may have. */
export function requestFields(kind: FaultKind): z.ZodRawShape {
  return { kind: z.literal(kind), ...common, ...kindNamed(kind).fields(FIELDS) };
}

let cached: { kinds: readonly AnyKind[]; schema: z.ZodType } | undefined;

/** The shape of a request, for callers and schedule files alike. `planFault` checks its values. */
export function faultRequestSchema(): z.ZodType<FaultRequest> {
  const kinds = allKinds();
  if (cached?.kinds !== kinds) {
    const schemas = kinds.map(({ name }) => z.strictObject(requestFields(name)));
    const schema = z.discriminatedUnion('kind', schemas as [z.ZodObject, ...z.ZodObject[]]);
    cached = { kinds, schema };
  }
  return cached.schema as z.ZodType<FaultRequest>;
}

/** Checks the shape of a request that came from outside. */
export function parseFaultRequest(value: unknown): FaultRequest {
  const parsed = faultRequestSchema().safeParse(value);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.map(
    ({ path, message }) => `${path.join('.') || 'request'}: ${message}`,
  );
  throw inputError(
    `The fault is not valid. ${problems.join('; ')}.`,
    'See `allocdb-qemu-testbed fault --help`.',
  );
}
