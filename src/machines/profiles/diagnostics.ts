import { messageOf } from '../../util/errors.js';
import { parseTimeLimit } from '../../util/quantities.js';
import { replicaIds } from '../workspace/topology.js';
import { renderScript } from './commands.js';
import { mistake } from './place.js';
import { USUAL_FAILOVER_MS, type Diagnostics } from './service.js';
import type { Source } from './source.js';
import { replicaScope, type TemplateInputs } from './variables.js';

export function readDiagnostics(source: Source, cluster: TemplateInputs): Diagnostics | undefined {
  const { logPatterns, position } = source.profile;
  const patterns = Object.entries(logPatterns);
  for (const [name, text] of patterns) if (text !== false) checkPattern(source, name, text);
  const failoverMs = readFailoverTime(source);
  if (position === undefined && patterns.length === 0 && failoverMs === undefined) return undefined;
  const positionCommands = replicaIds(cluster.replicas).flatMap((id) =>
    position === undefined
      ? []
      : renderScript(source, ['position'], position, id, replicaScope(id, cluster)),
  );
  return { logPatterns, positionCommands, ...(failoverMs !== undefined && { failoverMs }) };
}

function readFailoverTime(source: Source): number | undefined {
  const { availability, failoverTime } = source.profile;
  if (failoverTime === undefined) return availability && USUAL_FAILOVER_MS;
  const place = source.placeOf(['failoverTime']);
  if (availability === undefined) {
    const problem = 'this belongs to a promise that the profile does not make.';
    throw mistake(place, problem, 'Add `availability: majority`, or remove it.');
  }
  try {
    return parseTimeLimit(failoverTime, 'duration');
  } catch (error) {
    throw mistake(place, messageOf(error), 'Give a duration with its unit, such as 5s.');
  }
}

function checkPattern(source: Source, name: string, text: string): void {
  const place = source.placeOf(['logPatterns', name]);
  if (!/^[A-Za-z][\w-]{0,63}$/.test(name)) {
    const problem = 'expected a name of up to 64 letters, digits, dashes and underscores.';
    throw mistake(place, problem, 'Name the pattern as in out-of-memory.');
  }
  let matchesAnything: boolean;
  try {
    matchesAnything = new RegExp(text).test('') && new RegExp(text).test('x');
  } catch (error) {
    const hint =
      "Use JavaScript's syntax, in single quotes, with a \\ before a literal ( [ . * or ?.";
    throw mistake(place, `${messageOf(error).slice(0, 200)}.`, hint);
  }
  if (matchesAnything) {
    throw mistake(place, 'this matches every line.', 'Look for a stray | or *.');
  }
}
