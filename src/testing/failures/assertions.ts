import { isMap } from '../../checking/history/values.js';
import { guestName } from '../../machines/workspace/topology.js';
import { groupBy } from '../../util/collections.js';
import { shortText } from '../../util/printable.js';
import type { RunEvents } from '../events/stream.js';
import type { TimedEvent } from '../events/types.js';
import { storageFaultsAt } from './excuses.js';
import { doubt, violation, type Failure } from './failure.js';

const DETAILS = { lineLength: 300, lines: 20 };

/** One violation for each of the service's own assertions that failed, on however many guests. */
export function findFailedAssertions(events: RunEvents): Failure[] {
  const alike = groupBy(events.all('assertion-failed'), ({ assertion }) => assertion.id);
  const violations = [...alike.values()].flatMap(([first, ...others]) =>
    first === undefined ? [] : toViolation(first, others, events),
  );
  const doubts = events.all('log-end').flatMap(({ replica, unreadable }) => {
    if (unreadable === undefined) return [];
    const what = `An assertion of ${guestName(replica)} cannot be read, so it may have failed`;
    return doubt('assertion-unreadable', `${what}: ${shortText(unreadable)}`);
  });
  return [...violations, ...doubts];
}

type Failed = TimedEvent<'assertion-failed'>;

function toViolation(first: Failed, others: readonly Failed[], events: RunEvents): Failure {
  const { replica, assertion } = first;
  const { id, kind, process, place, details, earlier } = assertion;
  const what = `The service's assertion ${JSON.stringify(shortText(assertion.message))} (${kind})`;
  const how = kind === 'unreachable' ? 'was reached' : 'failed';
  const where = `${process === undefined ? '' : `in ${process} `}on ${guestName(replica)}`;
  const [broken] = earlier ? [] : storageFaultsAt(events, first);
  const sentences = [
    `${what} ${how} ${where}${earlier ? ' during the first boot, before the run began' : ''}.`,
    others.length > 0 &&
      `It ${how} on ${others.map((each) => guestName(each.replica)).join(', ')} too.`,
    broken && `A fault had broken that replica's storage: ${broken.label}.`,
  ];
  const facts = {
    name: 'assertion-failed',
    message: sentences.filter(Boolean).join(' '),
    evidence: [...(place === undefined ? [] : [`at ${place}`]), ...detailLines(details)],
    replica,
    process,
    timeMs: earlier ? 0 : first.timeMs,
  };
  return violation(facts, id);
}

/** A line for each field, so that a long one does not hide the others. */
function detailLines(details: unknown): string[] {
  if (details === undefined || details === null) return [];
  const fields: [string, unknown][] = isMap(details)
    ? Object.entries(details)
    : [['details', details]];
  const lines = fields.slice(0, DETAILS.lines).map(([name, value]) => {
    const line = `${name}: ${JSON.stringify(value)}`;
    return line.length > DETAILS.lineLength ? `${line.slice(0, DETAILS.lineLength)}…` : line;
  });
  const more = fields.length - lines.length;
  return more > 0 ? [...lines, `and ${more} more in the log`] : lines;
}
