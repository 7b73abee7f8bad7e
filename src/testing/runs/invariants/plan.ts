import type { Service } from '../../../machines/profiles/service.js';
import { inputError } from '../../../util/errors.js';
import { shortText } from '../../../util/printable.js';
import type { InvariantPlan, ReplicaCheck } from './types.js';

const CHECKS_HINT = 'Give functions by name, as in { integrity: async ({ guest }) => … }.';

/** Joins the profile's digest and checks with the checks that the library's caller gave. */
export function planInvariants(
  service: Service | undefined,
  { checks: functions = {} }: { checks?: Record<string, ReplicaCheck> },
): InvariantPlan {
  const { digestCommands, checkCommands = {} } = service?.diagnostics ?? {};
  if (typeof functions !== 'object' || functions === null || Array.isArray(functions))
    throw inputError('The option `checks` is not an object.', CHECKS_HINT);
  for (const [name, check] of Object.entries(functions)) {
    if (!/^[A-Za-z][\w-]{0,63}$/.test(name)) {
      const hint = 'Give it a name of up to 64 letters, digits, dashes and underscores.';
      throw inputError(`A check cannot be named "${shortText(name)}".`, hint);
    }
    if (typeof check !== 'function')
      throw inputError(`The check ${name} is not a function.`, CHECKS_HINT);
    if (Object.hasOwn(checkCommands, name))
      throw inputError(`The profile has a check ${name} too.`, 'Give the function another name.');
  }
  return {
    dataFolders: service?.replicas.map(({ dataFolder }) => dataFolder) ?? [],
    digestCommands,
    checks: { ...checkCommands, ...functions },
  };
}
