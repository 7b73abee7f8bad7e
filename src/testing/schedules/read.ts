import { resolve } from 'node:path';
import { discardsData } from '../../cluster/faults/crash-points/point.js';
import { planFault } from '../../cluster/faults/plan.js';
import type { FaultRequest } from '../../cluster/faults/table.js';
import { parseYaml, type YamlDocument } from '../../machines/profiles/document.js';
import { mistake, type KeyPath } from '../../machines/profiles/place.js';
import { rethrowAt } from '../../machines/profiles/source.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { messageOf } from '../../util/errors.js';
import { formatDuration, parseDuration } from '../../util/quantities.js';
import { freshSeed } from '../../util/random.js';
import { readText } from '../../util/text.js';
import { resolveRunTargets } from './run-targets.js';
import { checkShape, type SavedStep } from './shape.js';
import {
  isLasting,
  parseRunDuration,
  type ScheduleInput,
  type Schedule,
  type ScheduleStep,
  type Trigger,
} from './types.js';

const MAX_BYTES = 2 ** 20;

/** Reads a schedule file and checks every step. The seed and duration given override the file's. */
export async function readSchedule(
  path: string,
  given: Pick<ScheduleInput, 'replicas'> & Partial<ScheduleInput>,
): Promise<Schedule> {
  const file = resolve(path);
  const document = parseYaml(await readText(file, { what: 'schedule', maxBytes: MAX_BYTES }), file);
  const saved = checkShape(document);
  const ownMs = at(document, ['duration'], () => parseRunDuration(String(saved.duration ?? '1m')));
  const { seed = saved.seed ?? freshSeed(), durationMs = ownMs } = given;
  const steps = (saved.steps ?? []).map((step, index) =>
    readStep(step, document, ['steps', index], { ...given, seed, durationMs }),
  );
  expectDiscardsFirst(steps, document);
  const warmUpMs = readTime(saved.warmUp, document, ['warmUp']);
  const tailMs = readTime(saved.tail, document, ['tail']);
  const cutoffMs = readTime(saved.cutoff, document, ['cutoff']);
  steps.sort((a, b) => a.atMs - b.atMs);
  return { seed, durationMs, warmUpMs, cutoffMs, tailMs, steps };
}

function readStep(
  step: SavedStep,
  document: YamlDocument,
  keys: KeyPath,
  input: ScheduleInput,
): ScheduleStep {
  const { fault } = step;
  const refuse = (key: KeyPath, problem: string, hint: string): Error =>
    mistake(document.placeOf([...keys, ...key]), problem, hint);
  const atMs = readTime(step.at, document, [...keys, 'at']) ?? 0;
  if (atMs >= input.durationMs) {
    const problem = `the load has ended by then: it lasts ${formatDuration(input.durationMs)}.`;
    throw refuse(['at'], problem, 'Move or remove the step, or give a longer duration.');
  }
  if (fault.for !== undefined) {
    throw refuse(['fault', 'for'], 'this key belongs to the step.', 'Put it beside `at`.');
  }
  const ending = (['for', 'until'] as const).find((key) => step[key] !== undefined);
  if (ending !== undefined && !isLasting(fault)) {
    throw refuse([ending], `${fault.kind} cannot be undone.`, `Leave out \`${ending}\`.`);
  }
  const forMs =
    step.for === undefined
      ? undefined
      : at(document, [...keys, 'for'], () => parseRunDuration(String(step.for)));
  if ('within' in fault && typeof fault.within === 'number')
    readTime(fault.within, document, [...keys, 'fault', 'within']);
  const error = planningError(fault, input);
  if (error) rethrowAt(document.placeOf([...keys, 'fault', ...keyQuotedBy(error, fault)]), error);
  const when = readTrigger(step.when, document, [...keys, 'when']);
  const until = readTrigger(step.until, document, [...keys, 'until']);
  return { atMs, when, forMs, until, fault };
}

/** A step that discards the data would lose the clients' writes, so it is played before the load. */
function expectDiscardsFirst(steps: readonly ScheduleStep[], document: YamlDocument): void {
  for (const [index, step] of steps.entries()) {
    if (!discardsData(step.fault)) continue;
    if (index > 0 || steps.some(({ atMs }) => atMs < step.atMs)) {
      throw mistake(
        document.placeOf(['steps', index, 'fault', 'during']),
        'a fault during the first boot discards all data, so only the first step can have one.',
        'Move this step to the top and give it `at: 0s`, or use `during: recovery`.',
      );
    }
    const trigger = (['when', 'until'] as const).find((key) => step[key] !== undefined);
    if (trigger === undefined) continue;
    throw mistake(
      document.placeOf(['steps', index, trigger]),
      'a fault during the first boot is played before the load, so it cannot wait for an event.',
      `Leave out \`${trigger}\`.`,
    );
  }
}

function readTrigger(
  saved: SavedStep['when'],
  document: YamlDocument,
  keys: KeyPath,
): Trigger | undefined {
  if (saved === undefined) return undefined;
  const { event, pattern } = saved;
  if ((event === 'log') !== (pattern !== undefined)) {
    const problem =
      event === 'log' ? 'a log event needs a pattern.' : 'only a log event has a pattern.';
    const hint = 'Write it as in { event: log, pattern: saved snapshot }.';
    throw mistake(document.placeOf(keys), problem, hint);
  }
  try {
    new RegExp(pattern ?? '');
  } catch (error) {
    const hint = 'Give a regular expression, with a backslash before each ( [ * + ? that is text.';
    throw mistake(document.placeOf([...keys, 'pattern']), `${messageOf(error)}.`, hint);
  }
  const delayMs = readTime(saved.delay, document, [...keys, 'delay']);
  const withinMs = readTime(saved.within, document, [...keys, 'within']);
  return { event, pattern, delayMs, withinMs };
}

/** Times are read as text, so that a bare `5` is refused and not taken for milliseconds. */
function readTime(
  time: string | number | undefined,
  document: YamlDocument,
  keys: KeyPath,
): number | undefined {
  if (time === undefined) return undefined;
  return at(document, keys, () => Math.round(parseDuration(time === 0 ? 0 : String(time), 'time')));
}

/** The leader is not known yet, so a fault passes if it makes sense under any leader. */
function planningError(fault: FaultRequest, input: ScheduleInput): unknown {
  const { replicas, seed } = input;
  let first: unknown;
  for (const leader of replicaIds(replicas)) {
    try {
      const resolved = resolveRunTargets(fault, { replicas, lastLeader: leader, that: leader });
      planFault(resolved, { ...input, leaders: [leader], seed: fault.seed ?? seed });
      return undefined;
    } catch (error) {
      first ??= error;
    }
  }
  return first;
}

/** The key whose name or value the error quotes, if there is one. */
function keyQuotedBy(error: unknown, fault: FaultRequest): string[] {
  const message = messageOf(error).toLowerCase();
  const quoted = (word: string): boolean => message.includes(`"${word.trim().toLowerCase()}"`);
  return Object.entries(fault)
    .filter(([key, value]) => key !== 'kind' && [key, ...String(value).split(',')].some(quoted))
    .map(([key]) => key)
    .slice(0, 1);
}

function at<T>(document: YamlDocument, keys: KeyPath, read: () => T): T {
  try {
    return read();
  } catch (error) {
    rethrowAt(document.placeOf(keys), error);
  }
}
