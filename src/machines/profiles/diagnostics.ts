import { messageOf } from '../../util/errors.js';
import { replicaIds } from '../workspace/topology.js';
import { renderScript } from './commands.js';
import { mistake } from './place.js';
import type { Diagnostics } from './service.js';
import type { Source } from './source.js';
import { replicaScope, type TemplateInputs } from './variables.js';

export function readDiagnostics(source: Source, cluster: TemplateInputs): Diagnostics | undefined {
  const { logPatterns, position } = source.profile;
  const patterns = Object.entries(logPatterns);
  for (const [name, text] of patterns) if (text !== false) checkPattern(source, name, text);
  if (position === undefined) {
    return patterns.length === 0 ? undefined : { logPatterns, positionCommands: [] };
  }
  const positionCommands = replicaIds(cluster.replicas).map((id) =>
    renderScript(source, ['position'], position, id, replicaScope(id, cluster)),
  );
  return { logPatterns, positionCommands };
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
