import { guestName } from '../../machines/workspace/topology.js';
import { groupBy } from '../../util/collections.js';
import { explainsPanic } from '../events/fault-effects.js';
import type { RunEvents } from '../events/stream.js';
import type { TimedEvent } from '../events/types.js';
import { finding, type Failure } from './failure.js';

/** One finding for each guest and pattern. Lines that were logged under broken storage do not count. */
export function findLogPatterns(events: RunEvents): Failure[] {
  const excused = events.faults.filter(explainsPanic).map(({ step, targets, triedMs }) => ({
    targets,
    fromMs: triedMs,
    toMs: events.all('heal').find((heal) => heal.step === step)?.timeMs ?? Infinity,
  }));
  const isExcused = ({ replica, timeMs }: TimedEvent<'log-match'>): boolean =>
    excused.some(
      ({ targets, fromMs, toMs }) => targets.includes(replica) && fromMs < timeMs && timeMs <= toMs,
    );
  const matches = events
    .all('log-match')
    .filter((match) => !isExcused(match))
    .sort((a, b) => a.replica - b.replica);
  const alike = groupBy(matches, ({ replica, pattern }) => `${replica} ${pattern}`);
  return [...alike.values()].flatMap((group) => {
    const [first] = group;
    if (first === undefined) return [];
    const { replica, pattern, lineNumber, lines: evidence } = first;
    const count = group.reduce((sum, match) => sum + match.count, 0);
    const where = `${count === 1 ? '' : `${count} times, first `}at line ${lineNumber}`;
    const message = `The log of ${guestName(replica)} matches the pattern ${pattern} ${where}.`;
    return finding({ name: 'log-pattern', pattern, message, replica, evidence });
  });
}
