import { explain, inputError, messageOf, TestbedError } from '../../util/errors.js';
import { importUserModule } from '../../util/user-module.js';
import type { Json } from '../history/types.js';
import { isMap } from '../history/values.js';
import { linearizable, withHollowRule, type SequentialModel } from './linearizable.js';
import { isModelName, type ModelName } from './table.js';
import { MODEL_HINT as HINT } from './thread/messages.js';
import type { Checker, CheckResult, Violation } from './types.js';

/** The model in a module: a checker, a description for `linearizable`, or a workload's `check`. */
export async function importModel(
  path: string,
  signal?: AbortSignal,
): Promise<Checker | ModelName> {
  const exported = await importUserModule(path, { what: 'model', hint: HINT, signal });
  const model: unknown = isMap(exported) && 'check' in exported ? exported.check : exported;
  if (isModelName(model)) return model;
  if (typeof model === 'function') return guarded(withHollowRule(model as Checker), path);
  if (isSequentialModel(model)) return guarded(withHollowRule(linearizable(model)), path);
  const message = `The default export of ${path} is not a checker, an object with initial and step, or a workload.`;
  throw inputError(message, HINT);
}

function isSequentialModel(value: unknown): value is SequentialModel<Json> {
  return isMap(value) && value.initial !== undefined && typeof value.step === 'function';
}

/** A checker that throws or answers nonsense must not pass for a verdict. */
function guarded(checker: Checker, path: string): Checker {
  return async (operations, budget, options) => {
    try {
      return validated(await checker(operations, budget, options));
    } catch (cause) {
      if (budget.signal?.aborted || cause instanceof TestbedError) throw explain(cause);
      const message = `The model ${path} failed: ${messageOf(cause)}`;
      throw inputError(message, HINT, { cause });
    }
  };
}

function validated(result: Partial<CheckResult> | undefined): CheckResult {
  const { verdict, violations = [], allowed, warnings } = result ?? {};
  if (verdict !== 'valid' && verdict !== 'invalid' && verdict !== 'unknown') {
    throw new Error('it must return a verdict of valid, invalid or unknown.');
  }
  if (verdict === 'valid' && violations.length > 0) {
    throw new Error('it returned violations with the verdict valid.');
  }
  return {
    ...result,
    verdict,
    violations: violations.map(validatedViolation),
    allowed: allowed?.map(validatedViolation),
    ...(warnings !== undefined && { warnings: [warnings].flat().map(String) }),
  };
}

function validatedViolation(violation: Partial<Violation>): Violation {
  const { message, operations = [], cycle = [] } = violation;
  const shown = [...operations, ...cycle.map(({ operation }) => operation)];
  if (typeof message === 'string' && shown.every((each) => typeof each?.f === 'string')) {
    return { ...violation, message, operations };
  }
  throw new Error('each violation needs a message, and operations from the history.');
}
