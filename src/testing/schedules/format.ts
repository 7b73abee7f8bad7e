import { Document, isMap, visit } from 'yaml';
import { formatDuration } from '../../util/quantities.js';
import { SCHEDULE_VERSION, type Schedule, type Trigger } from './types.js';

const HEADING = [
  'The faults of a run. Edit them, and replay them with',
  '  allocdb-qemu-testbed run --workload NAME --schedule THIS-FILE --fail-on-findings',
  '',
  'at:    when the fault begins, counted from the start of the load',
  'for:   how long it lasts; without it, until the load ends',
  'when, until: an event that the fault waits for, or that heals it sooner',
  'fault: its kind and its settings, which docs/schedules.md lists',
];

/** The text of a schedule file, which `readSchedule` reads back as the same schedule. */
export function formatSchedule(schedule: Schedule): string {
  return formatWith(HEADING, schedule);
}

/** What stored journals have hashed to name a schedule, so neither it nor its heading may change. */
export function scheduleKey(schedule: Schedule): string {
  return formatWith(
    HEADING.map((line) => line.replace(' --fail-on-findings', '')),
    schedule,
  );
}

function formatWith(
  heading: string[],
  { seed, durationMs, warmUpMs, cutoffMs, tailMs, steps }: Schedule,
): string {
  const content = {
    version: SCHEDULE_VERSION,
    seed,
    duration: formatDuration(durationMs),
    warmUp: optional(warmUpMs),
    cutoff: optional(cutoffMs),
    tail: optional(tailMs),
    steps: steps.map(({ atMs, when, forMs, until, fault: { seed, ...fault } }) => ({
      at: formatDuration(atMs),
      when: when && formatTrigger(when),
      for: optional(forMs),
      until: until && formatTrigger(until),
      fault: { ...fault, seed },
    })),
  };
  const document = new Document(content, { aliasDuplicateObjects: false });
  document.commentBefore = heading.map((line) => ` ${line}`).join('\n');
  visit(document, {
    Pair(_, { key, value }) {
      if (['fault', 'when', 'until'].includes(String(key)) && isMap(value)) value.flow = true;
    },
  });
  return document.toString({ lineWidth: 0 });
}

function formatTrigger({ event, pattern, delayMs, withinMs }: Trigger): object | string {
  if ([pattern, delayMs, withinMs].every((each) => each === undefined)) return event;
  return { event, pattern, delay: optional(delayMs), within: optional(withinMs) };
}

function optional(milliseconds: number | undefined): string | undefined {
  return milliseconds === undefined ? undefined : formatDuration(milliseconds);
}
