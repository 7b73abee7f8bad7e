import * as z from 'zod';
import { FILE_OPERATIONS } from '../../cluster/faults/crash-points/point.js';
import { faultRequestSchema, requestFields } from '../../cluster/faults/request.js';
import { kindNames, type FaultKind, type FaultRequest } from '../../cluster/faults/table.js';
import { MAX_SEED } from '../../util/random.js';
import type { YamlDocument } from '../../machines/profiles/document.js';
import { mistake, shown } from '../../machines/profiles/place.js';
import { didYouMean } from '../../util/suggest.js';
import { EVENTS, SCHEDULE_VERSION } from './types.js';

const MAX_STEPS = 10_000;
const HINT = 'Correct the schedule. docs/schedules.md describes every key.';

const time = z.union([z.string(), z.number()]);
const untilFields = {
  event: z.enum(EVENTS),
  pattern: z.string().optional(),
  delay: time.optional(),
};
const TRIGGER_FIELDS = { until: untilFields, when: { ...untilFields, within: time.optional() } };
/** An event's name alone stands for the mapping. */
const spelledOut = (value: unknown): unknown =>
  typeof value === 'string' ? { event: value } : value;
const stepSchema = z.strictObject({
  at: time,
  when: z.preprocess(spelledOut, z.strictObject(TRIGGER_FIELDS.when)).optional(),
  for: time.optional(),
  until: z.preprocess(spelledOut, z.strictObject(TRIGGER_FIELDS.until)).optional(),
  // `checkShape` replaces this, since kinds can be added at run time.
  fault: z.custom<FaultRequest>(),
});
const scheduleSchema = z.strictObject({
  version: z.literal(SCHEDULE_VERSION),
  seed: z.int().min(0).max(MAX_SEED).optional(),
  duration: time.optional(),
  warmUp: time.optional(),
  cutoff: time.optional(),
  tail: time.optional(),
});

export type SavedStep = z.infer<typeof stepSchema>;
type SavedSchedule = z.infer<typeof scheduleSchema> & { steps: SavedStep[] | null };

/** Checks the keys of a schedule file and the types of their values. */
export function checkShape(document: YamlDocument): SavedSchedule {
  const { version } = Object(document.data) as { version?: unknown };
  if (typeof version === 'number' && version > SCHEDULE_VERSION) {
    const problem = `this schedule has format version ${version}, and this release reads version ${SCHEDULE_VERSION}.`;
    throw mistake(document.placeOf(['version']), problem, 'Upgrade allocdb-qemu-testbed.');
  }
  const step = stepSchema.extend({ fault: faultRequestSchema() });
  // Null is what is left when every step has been deleted or commented out.
  const steps = z.array(step).max(MAX_STEPS).nullable();
  const { data, error } = scheduleSchema.extend({ steps }).safeParse(document.data);
  if (!error) return data;
  // A misspelt key explains the missing one, so it comes first.
  const unknownKeys = error.issues.find((issue) => issue.code === 'unrecognized_keys');
  const [{ path, message } = { path: [], message: '' }] = unknownKeys
    ? [unknownKeys]
    : error.issues;
  const found = valueAt(document.data, path);
  if (unknownKeys) {
    const [key = ''] = unknownKeys.keys;
    const known = knownKeys(path, found);
    const hint = `${didYouMean(key, known)}The keys here are ${known.join(', ')}.`;
    throw mistake(document.placeOf([...path, key]), 'unknown key.', hint);
  }
  const short = valueAt(document.data, path.slice(0, -1));
  if (
    path.at(-1) === 'event' &&
    found !== null &&
    (found !== undefined || typeof short === 'string')
  ) {
    const [keys, name] = found === undefined ? [path.slice(0, -1), short] : [path, found];
    const hint = `${didYouMean(shown(name).replaceAll('"', ''), EVENTS)}The events are ${EVENTS.join(', ')}.`;
    throw mistake(document.placeOf(keys), `${shown(name)} is not an event.`, hint);
  }
  const place = document.placeOf(path);
  if (found === undefined) throw mistake(place, 'this key is missing.', HINT);
  const form = formOf(path);
  if (found === null) {
    const fix = `Give it ${form ?? 'a value'}${isRequired(document, path) ? '' : ', or remove the key'}.`;
    const problem = path.length === 0 ? 'this file is empty.' : 'nothing is written here.';
    throw mistake(place, problem, `${fix} docs/schedules.md describes every key.`);
  }
  if (path.at(-1) === 'kind') {
    const hint = `${didYouMean(shown(found).replaceAll('"', ''), kindNames())}The kinds are ${kindNames().join(', ')}.`;
    throw mistake(place, `${shown(found)} is not a kind of fault.`, hint);
  }
  const expected = form ? `expected ${form}` : /expected .*?(?=, received|$)/.exec(message)?.[0];
  throw mistake(place, `found ${shown(found)}, but ${expected ?? 'it does not fit here'}.`, HINT);
}

const TIME_FORM = 'a time, such as 5s';
const EVENT_FORM = `an event: ${EVENTS.join(', ')}`;
const FORMS = new Map([
  ...['at', 'for', 'delay', 'within', 'duration', 'warmUp', 'cutoff', 'tail'].map(
    (key) => [key, TIME_FORM] as const,
  ),
  ['when', EVENT_FORM],
  ['until', EVENT_FORM],
  ['event', EVENT_FORM],
  ['pattern', 'a regular expression'],
  ['steps', 'a list of steps'],
  ['fault', 'a fault, such as { kind: crash, target: leader }'],
  ['target', 'a target, such as 2 or leader'],
]);

/** What belongs at this place, in words, where the name of its type would say little. */
function formOf(path: readonly PropertyKey[]): string | undefined {
  const key = path.at(-1);
  if (key === undefined) return 'a mapping with `version` and `steps`';
  if (path.length === 2)
    return 'a step, such as { at: 5s, fault: { kind: crash, target: leader } }';
  if (key === 'at' && path[2] === 'fault') return `an operation: ${FILE_OPERATIONS.join(', ')}`;
  return key === 'kind' ? `a kind of fault: ${kindNames().join(', ')}` : FORMS.get(String(key));
}

/** Whether the mapping that holds this key needs it. */
function isRequired({ data }: YamlDocument, path: readonly PropertyKey[]): boolean {
  const key = path.at(-1);
  if (typeof key !== 'string' || key === 'kind') return true;
  if (path[2] !== 'fault' || path.length === 3)
    return ['version', 'at', 'fault', 'event'].includes(key);
  const { kind } = valueAt(data, path.slice(0, 3)) as { kind: FaultKind };
  const field = requestFields(kind)[key];
  return field === undefined || !z.safeParse(field, undefined).success;
}

function knownKeys(path: readonly PropertyKey[], mapping: unknown): string[] {
  const [, index, key] = path;
  if (index === undefined) return [...Object.keys(scheduleSchema.shape), 'steps'];
  if (key === undefined) return Object.keys(stepSchema.shape);
  if (key === 'when' || key === 'until') return Object.keys(TRIGGER_FIELDS[key]);
  const { kind } = mapping as { kind: FaultKind };
  return Object.keys(requestFields(kind)).filter((key) => key !== 'for');
}

function valueAt(data: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((value, key) => (Object(value) as Record<PropertyKey, unknown>)[key], data);
}
