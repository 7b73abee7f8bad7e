import { Document, isMap, visit } from 'yaml';
import { formatDuration } from '../../host/quantities.js';
import { SCHEDULE_VERSION, type Schedule } from './types.js';

const HEADING = [
  'The faults of a run. Edit them, and replay them with',
  '  allocdb-qemu-testbed run --workload NAME --schedule THIS-FILE',
  '',
  'at:    when the fault begins, counted from the start of the load',
  'for:   how long it lasts; without it, until the load ends',
  'fault: its kind and its settings, which docs/schedules.md lists',
];

/** The text of a schedule file, which `readSchedule` reads back as the same schedule. */
export function formatSchedule({ seed, durationMs, steps }: Schedule): string {
  const content = {
    version: SCHEDULE_VERSION,
    seed,
    duration: formatDuration(durationMs),
    steps: steps.map(({ atMs, forMs, fault: { seed, ...fault } }) => ({
      at: formatDuration(atMs),
      for: forMs === undefined ? undefined : formatDuration(forMs),
      fault: { ...fault, seed },
    })),
  };
  const document = new Document(content, { aliasDuplicateObjects: false });
  document.commentBefore = HEADING.map((line) => ` ${line}`).join('\n');
  visit(document, {
    Pair(_, { key, value }) {
      if (String(key) === 'fault' && isMap(value)) value.flow = true;
    },
  });
  return document.toString({ lineWidth: 0 });
}
