import * as z from 'zod';
import { faultRequestSchema, requestFields } from '../../faults/request.js';
import { FAULT_KINDS, type FaultKind } from '../../faults/table.js';
import { MAX_SEED } from '../../host/random.js';
import type { YamlDocument } from '../../profiles/document.js';
import { mistake, shown } from '../../profiles/place.js';
import { didYouMean } from '../../host/suggest.js';
import { SCHEDULE_VERSION } from './types.js';

const MAX_STEPS = 10_000;
const HINT = 'Correct the schedule. docs/schedules.md describes every key.';

const time = z.union([z.string(), z.number()]);
const stepSchema = z.strictObject({ at: time, for: time.optional(), fault: faultRequestSchema });
const scheduleSchema = z.strictObject({
  version: z.literal(SCHEDULE_VERSION),
  seed: z.int().min(0).max(MAX_SEED).optional(),
  duration: time.optional(),
  // Null is what is left when every step has been deleted or commented out.
  steps: z.array(stepSchema).max(MAX_STEPS).nullable(),
});

export type SavedStep = z.infer<typeof stepSchema>;

/** Checks the keys of a schedule file and the types of their values. */
export function checkShape(document: YamlDocument): z.infer<typeof scheduleSchema> {
  const { version } = Object(document.data) as { version?: unknown };
  if (typeof version === 'number' && version > SCHEDULE_VERSION) {
    const problem = `this schedule has format version ${version}, and this release reads version ${SCHEDULE_VERSION}.`;
    throw mistake(document.placeOf(['version']), problem, 'Upgrade allocdb-qemu-testbed.');
  }
  const { data, error } = scheduleSchema.safeParse(document.data);
  if (!error) return data;
  // A misspelt key explains the missing one, so it comes first.
  const stray = error.issues.find((issue) => issue.code === 'unrecognized_keys');
  const [{ path, message } = { path: [], message: '' }] = stray ? [stray] : error.issues;
  const found = valueAt(document.data, path);
  if (stray) {
    const [key = ''] = stray.keys;
    const known = knownKeys(path.length, found);
    const hint = `${didYouMean(key, known)}The keys here are ${known.join(', ')}.`;
    throw mistake(document.placeOf([...path, key]), 'unknown key.', hint);
  }
  const place = document.placeOf(path);
  if (found === undefined) throw mistake(place, 'this key is missing.', HINT);
  if (path.at(-1) === 'kind') {
    const hint = `${didYouMean(shown(found).replaceAll('"', ''), FAULT_KINDS)}The kinds are ${FAULT_KINDS.join(', ')}.`;
    throw mistake(place, `${shown(found)} is not a kind of fault.`, hint);
  }
  const expected = /expected .*?(?=, received|$)/.exec(message)?.[0];
  throw mistake(place, `found ${shown(found)}, but ${expected ?? 'it does not fit here'}.`, HINT);
}

function knownKeys(depth: number, mapping: unknown): string[] {
  if (depth === 0) return Object.keys(scheduleSchema.shape);
  if (depth === 2) return Object.keys(stepSchema.shape);
  const { kind } = mapping as { kind: FaultKind };
  return Object.keys(requestFields(kind)).filter((key) => key !== 'for');
}

function valueAt(data: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((value, key) => (Object(value) as Record<PropertyKey, unknown>)[key], data);
}
