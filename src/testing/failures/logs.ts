import { splitLogLine } from '../../machines/workspace/service-log.js';
import { guestName } from '../../machines/workspace/topology.js';
import { groupBy } from '../../util/collections.js';
import { withoutMark } from '../events/log-marks.js';
import { whatWasSaid, type LogPatterns } from '../events/log-patterns.js';
import type { RunEvents } from '../events/stream.js';
import type { LogMatch } from '../events/types.js';
import { storageFaultsAt } from './excuses.js';
import { finding, type Failure } from './failure.js';

const EVIDENCE_LINES = 6;

/** One finding for each guest and pattern. Lines that were logged under broken storage do not count. */
export function findLogPatterns(events: RunEvents, patterns: LogPatterns): Failure[] {
  const matches = events
    .all('log-match')
    .filter((each) => storageFaultsAt(events, each).length === 0)
    .sort((a, b) => a.replica - b.replica);
  const alike = groupBy(matches, ({ replica, match }) => `${replica} ${match.pattern}`);
  return [...alike.values()].flatMap((group) => {
    const [first] = group;
    if (first === undefined) return [];
    const { replica, match, timeMs } = first;
    const { pattern, lineNumber, lines } = match;
    const count = group.reduce((sum, each) => sum + each.match.count, 0);
    const where = `${count === 1 ? '' : `${count} times, first `}at line ${lineNumber}`;
    const message = `The log of ${guestName(replica)} matches the pattern ${pattern} ${where}.`;
    const said = saidIn(match, patterns);
    const evidence = lines.slice(0, EVIDENCE_LINES);
    return finding({ name: 'log-pattern', pattern, message, replica, timeMs, said, evidence });
  });
}

export function saidIn({ pattern, lines, earlier }: LogMatch, patterns: LogPatterns): string {
  return whatWasSaid(ownWords(lines), patterns.get(pattern), earlier);
}

/** The lines as the process wrote them, without the guest's marks. */
export function ownWords(lines: readonly string[]): string[] {
  return lines.flatMap((line) => {
    const text = withoutMark(splitLogLine(line).text);
    return text === '' && line !== '' ? [] : text;
  });
}
