import { explain, inputError, messageOf, TestbedError } from '../../util/errors.js';
import { importUserModule } from '../../util/user-module.js';
import { withDeadline } from '../../util/wait.js';
import type { Json } from '../history/types.js';
import { isMap } from '../history/values.js';
import { linearizable, type SequentialModel } from './linearizable.js';
import { isModelName, type ModelName } from './table.js';
import type { Checker, CheckResult, Violation } from './types.js';

const HINT = 'Fix the module: docs/custom-models.md has an example.';
/** How long past its time limit a checker may take to answer. */
const OVERTIME_MS = 2000;

/** The model in a module: a checker, a description for `linearizable`, or a workload's `check`. */
export async function importModel(
  path: string,
  signal?: AbortSignal,
): Promise<Checker | ModelName> {
  const exported = await importUserModule(path, { what: 'model', hint: HINT, signal });
  const model: unknown = isMap(exported) && 'check' in exported ? exported.check : exported;
  if (isModelName(model)) return model;
  if (typeof model === 'function') return guarded(model as Checker, path);
  if (isSequentialModel(model)) return guarded(linearizable(model), path);
  const message = `The default export of ${path} is not a checker, an object with initial and step, or a workload.`;
  throw inputError(message, HINT);
}

function isSequentialModel(value: unknown): value is SequentialModel<Json> {
  return isMap(value) && value.initial !== undefined && typeof value.step === 'function';
}

/** A checker that throws, answers nonsense or never answers must not pass for a verdict. */
function guarded(checker: Checker, path: string): Checker {
  return async (operations, budget, options) => {
    const late = new Error('the time limit was reached');
    try {
      const checking = (async () => checker(operations, budget, options))();
      const timeoutMs = budget.timeMs + OVERTIME_MS;
      const { signal } = budget;
      return validated(await withDeadline(checking, { timeoutMs, signal, onTimeout: () => late }));
    } catch (cause) {
      if (cause === late) {
        const reason = 'The time limit was reached before the model answered.';
        return { verdict: 'unknown', reason, violations: [] };
      }
      if (budget.signal?.aborted || cause instanceof TestbedError) throw explain(cause);
      const message = `The model ${path} failed: ${messageOf(cause)}`;
      throw inputError(message, HINT, { cause });
    }
  };
}

function validated(result: Partial<CheckResult> | undefined): CheckResult {
  const { verdict, violations = [], allowed } = result ?? {};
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
