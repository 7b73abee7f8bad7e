// A profile's actions and membership. templates/guest/lib/operations.sh runs their commands.
import { inputError, messageOf } from '../../util/errors.js';
import { parseTimeLimit } from '../../util/quantities.js';
import { replicaIds } from '../workspace/topology.js';
import { renderScript } from './commands.js';
import { mistake } from './place.js';
import type { MembershipRules, ServiceAction } from './service.js';
import type { Source } from './source.js';
import { memberScope, replicaScope, type TemplateInputs } from './variables.js';

const MAX_ACTIONS = 50;
const TIMEOUT_SECONDS = { usual: 30, most: 600 };
const USUAL_MIN_MEMBERS = 2;

export function readActions(source: Source): ServiceAction[] {
  const given = Object.entries(source.profile.actions ?? {});
  if (given.length > MAX_ACTIONS) {
    const problem = `expected at most ${MAX_ACTIONS} actions, but found ${given.length}.`;
    throw mistake(source.placeOf(['actions']), problem, 'Remove some.');
  }
  return given.map(([name, action]) => {
    // A name goes into the names of files, on disks that may ignore case.
    if (!/^[a-z][a-z0-9_-]{0,31}$/.test(name)) {
      const problem =
        'expected a name of up to 32 small letters, digits, - and _, with a letter first.';
      throw mistake(source.placeOf(['actions', name]), problem, 'Rename it, as in slow-apply.');
    }
    const { heal, target = 'any', timeout } = typeof action === 'string' ? {} : action;
    if (target !== 'any' && source.profile.role === undefined) {
      const problem = 'the testbed cannot tell who leads.';
      const hint = 'Give the profile a `role` command, or remove `target`.';
      throw mistake(source.placeOf(['actions', name, 'target']), problem, hint);
    }
    const timeoutSeconds = readTimeout(source, name, timeout);
    return { name, hasHeal: heal !== undefined, target, timeoutSeconds };
  });
}

function readTimeout(source: Source, name: string, text: string | undefined): number {
  if (text === undefined) return TIMEOUT_SECONDS.usual;
  let problem = `expected at most ${TIMEOUT_SECONDS.most}s, but found ${text}.`;
  try {
    const seconds = Math.ceil(parseTimeLimit(text, 'duration') / 1000);
    if (seconds <= TIMEOUT_SECONDS.most) return seconds;
  } catch (error) {
    problem = messageOf(error);
  }
  const place = source.placeOf(['actions', name, 'timeout']);
  throw mistake(place, problem, 'Give a duration with its unit, such as 30s.');
}

/** `members` is the value of --members. */
export function readMembership(
  source: Source,
  replicas: number,
  members: number | undefined,
): MembershipRules | undefined {
  const { name, membership } = source.profile;
  if (members !== undefined && members > replicas) {
    const message = `--members ${members} is more than the ${replicas} replicas.`;
    throw inputError(message, 'Give fewer members, or more --replicas.');
  }
  if (membership === undefined) {
    if ((members ?? replicas) === replicas) return undefined;
    const message = `The ${name} profile has no \`membership\`, so every replica is a member.`;
    throw inputError(message, `Add that key, or give --members ${replicas}.`);
  }
  const { initial = replicas, min = USUAL_MIN_MEMBERS, newIdentity = false } = membership;
  return { initial: members ?? Math.min(initial, replicas), min, newIdentity };
}

/** Undefined where the profile has none. */
export function renderOperationCommands(
  source: Source,
  id: number,
  cluster: TemplateInputs,
): Record<string, string> | undefined {
  const { actions = {}, membership, start, startFirst } = source.profile;
  const commands: Record<string, string> = {};
  const render = (text: string, ...keys: string[]): string =>
    renderScript(source, keys, text, id, replicaScope(id, cluster));
  for (const [name, action] of Object.entries(actions)) {
    if (typeof action === 'string') {
      commands[`action-${name}`] = render(action, 'actions', name);
      continue;
    }
    commands[`action-${name}`] = render(action.apply, 'actions', name, 'apply');
    if (action.heal) commands[`undo-${name}`] = render(action.heal, 'actions', name, 'heal');
  }
  for (const verb of ['add', 'promote', 'remove'] as const) {
    const text = membership?.[verb];
    if (text === undefined) continue;
    // A lone replica has no other, and its commands are checked all the same.
    const others = replicaIds(Math.max(2, cluster.replicas)).filter((each) => each !== id);
    for (const member of others) {
      const scope = memberScope(id, member, cluster);
      commands[`${verb}-${member}`] = renderScript(source, ['membership', verb], text, id, scope);
    }
  }
  // Replica 1 must not found a new cluster when it is added to the existing one.
  if (membership && id === 1 && startFirst && start) commands.rejoin = render(start, 'start');
  return Object.keys(commands).length === 0 ? undefined : commands;
}
