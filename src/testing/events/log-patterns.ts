import { groupBy } from '../../util/collections.js';
import { REPORTS } from './log-text/reports.js';

export { visibleText } from './log-text/visible-text.js';
export { whatWasSaid } from './log-text/what-was-said.js';

/** By name, one expression for all the reports of that name. */
const USUAL_PATTERNS: Readonly<Record<string, string>> = Object.fromEntries(
  [...groupBy(REPORTS, ({ pattern }) => pattern)].map(([name, reports]) => [
    name,
    reports.map(({ start }) => start.source).join('|'),
  ]),
);

export type LogPatterns = ReadonlyMap<string, RegExp>;

/** The usual patterns, with the profile's own added. One of the same name replaces or removes it. */
export function logPatternsOf(own: Readonly<Record<string, string | false>> = {}): LogPatterns {
  const all = Object.entries({ ...USUAL_PATTERNS, ...own });
  return new Map(all.flatMap(([name, text]) => (text === false ? [] : [[name, new RegExp(text)]])));
}
