import { guestName } from '../../../machines/workspace/topology.js';
import { messageOf } from '../../../util/errors.js';
import { escapeControls } from '../../../util/printable.js';

const MAX_CAUSE = 300;

/** As in `replica-1, replica-2 and replica-3`. */
export function listReplicas(replicas: readonly number[]): string {
  const names = replicas.map(guestName);
  return names.length < 2 ? names.join('') : `${names.slice(0, -1).join(', ')} and ${names.at(-1)}`;
}

/** The first line of an error, ended with a full stop. */
export function asSentence(error: unknown): string {
  const [line = ''] = messageOf(error).split('\n', 1);
  return `${escapeControls(line.slice(0, MAX_CAUSE)).replace(/[.:]$/, '')}.`;
}
