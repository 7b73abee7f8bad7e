import type { KindDefinition } from './definition.js';
import type { Fields } from './fields.js';
import { resolveTarget } from './targets.js';
import { faultWords } from './values.js';

type TargetOnlyKind<Name extends string> = Pick<
  KindDefinition<Name, Pick<Fields, 'target'>, { kind: Name }, never>,
  'name' | 'fields' | 'plan' | 'describe'
>;

/** The common parts of a kind whose request has only a target, and whose effect has the kind's name. */
export function targetOnly<const Name extends string>(name: Name): TargetOnlyKind<Name> {
  return {
    name,
    fields: ({ target }) => ({ target }),
    plan: ({ target }, context) => ({
      effect: { kind: name },
      targets: resolveTarget(target, context),
    }),
    describe: (_, targets) => faultWords(name, targets),
  };
}
