import { messageOf } from '../../util/errors.js';
import { parseTimeLimit } from '../../util/quantities.js';
import { replicaIds } from '../workspace/topology.js';
import { renderScript } from './commands.js';
import { variedParameters } from './parameters.js';
import { mistake, type KeyPath } from './place.js';
import { USUAL_FAILOVER_MS, type Diagnostics } from './service.js';
import type { Source } from './source.js';
import { replicaScope, type TemplateInputs } from './variables.js';

export function readDiagnostics(source: Source, cluster: TemplateInputs): Diagnostics | undefined {
  const { logPatterns, position, digest, checks = {}, coverage = {} } = source.profile;
  for (const key of ['logPatterns', 'coverage'] as const) {
    for (const [name, text] of Object.entries(source.profile[key] ?? {}))
      if (text !== false) checkPattern(source, [key, name], text);
  }
  const onEachReplica = (keys: KeyPath, text: string): string[] =>
    replicaIds(cluster.replicas).map((id) =>
      renderScript(source, keys, text, id, replicaScope(id, cluster)),
    );
  const checkCommands = Object.entries(checks).map(([name, text]) => {
    checkName(source, ['checks', name], 'integrity');
    return [name, onEachReplica(['checks', name], text)] as const;
  });
  const failoverMs = readFailoverTime(source);
  const vary = variedParameters(source);
  const optional = {
    ...(failoverMs !== undefined && { failoverMs }),
    ...(digest !== undefined && { digestCommands: onEachReplica(['digest'], digest) }),
    ...(checkCommands.length > 0 && { checkCommands: Object.fromEntries(checkCommands) }),
    ...(Object.keys(coverage).length > 0 && { coverage }),
    ...(vary.length > 0 && { vary: Object.fromEntries(vary) }),
  };
  if (position === undefined && Object.keys({ ...logPatterns, ...optional }).length === 0)
    return undefined;
  const positionCommands = position === undefined ? [] : onEachReplica(['position'], position);
  return { logPatterns, positionCommands, ...optional };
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

function checkName(source: Source, keys: KeyPath, example: string): void {
  if (/^[A-Za-z][\w-]{0,63}$/.test(String(keys.at(-1)))) return;
  const problem = 'expected a name of up to 64 letters, digits, dashes and underscores.';
  throw mistake(source.placeOf(keys), problem, `Name it as in ${example}.`);
}

function checkPattern(source: Source, keys: KeyPath, text: string): void {
  const place = source.placeOf(keys);
  checkName(source, keys, keys[0] === 'coverage' ? 'snapshot-installed' : 'out-of-memory');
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
