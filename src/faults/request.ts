import * as z from 'zod';
import { MAX_SEED } from '../host/random.js';

const word = z.union([z.string(), z.number()]);
const target = z.union([word, z.array(word).min(1).readonly()]);
const common = { for: word.optional(), seed: z.int().min(0).max(MAX_SEED).optional() };
const onGuests = { ...common, target };
const onLinks = { ...onGuests, to: target.optional() };

/** The shape of a request, for callers and schedule files alike. `planFault` checks its values. */
export const faultRequestSchema = z.discriminatedUnion('kind', [
  z.strictObject({
    kind: z.literal('partition'),
    ...common,
    groups: z.array(target).readonly().optional(),
    shape: z.enum(['halves', 'bridge', 'ring']).optional(),
    oneWay: z.boolean().optional(),
  }),
  z.strictObject({ kind: z.literal('delay'), ...onLinks, delay: word, jitter: word.optional() }),
  z.strictObject({
    kind: z.enum(['loss', 'duplicate', 'reorder', 'corrupt']),
    ...onLinks,
    share: word,
  }),
  z.strictObject({ kind: z.literal('bandwidth'), ...onLinks, rate: word }),
  z.strictObject({ kind: z.enum(['power-off', 'disk-full', 'crash', 'isolate']), ...onGuests }),
  z.strictObject({ kind: z.literal('pause'), ...onGuests, process: z.boolean().optional() }),
  z.strictObject({ kind: z.literal('disk-slow'), ...onGuests, iops: z.int().min(1).max(1e6) }),
  z.strictObject({ kind: z.literal('disk-error'), ...onGuests, writes: z.boolean().optional() }),
  z.strictObject({
    kind: z.literal('file-corrupt'),
    ...onGuests,
    path: z.string().min(1),
    offset: z.int().min(0).optional(),
  }),
  z.strictObject({
    kind: z.literal('file-truncate'),
    ...onGuests,
    path: z.string().min(1),
    bytes: z.int().min(1),
  }),
  z.strictObject({ kind: z.literal('clock'), ...onGuests, offset: word }),
]);

/**
 * A fault as the user asks for it. Durations, shares and rates are text (`100ms`, `10%`, `1mbit`)
 * or numbers (milliseconds, 0 to 1, bits a second). `for` heals it after that long.
 */
export type FaultRequest = z.infer<typeof faultRequestSchema>;
export type FaultKind = FaultRequest['kind'];

/**
 * An id, a list (`'1,2'` or `[1, 2]`), `leader`, `followers`, `minority`, `majority`, `random` or
 * `all`. Network faults also take `control`.
 */
export type Target = z.infer<typeof target>;
