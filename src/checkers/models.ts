import { readHistory } from '../history/read.js';
import { TestbedError } from '../host/errors.js';
import { parseDuration, parseMebibytes, type Duration } from '../host/quantities.js';
import { didYouMean } from '../host/suggest.js';
import { flagOf, MODEL_OPTION_NAMES, modelOptionsOf, type ModelOptions } from './options.js';
import { isModelName, MODEL_NAMES, MODELS, type Model, type ModelName } from './table.js';
import type { Budget, Checker, CheckResult } from './types.js';

export { describeOperation } from './describe.js';
export type { ModelName };

export interface CheckLimits {
  /** For the search, not for reading the file. One minute unless given. */
  timeLimit?: Duration;
  /** For the search, as `512M` or a number of MiB. 1 GiB unless given. */
  memoryLimit?: string | number;
  signal?: AbortSignal;
}

export interface CheckRequest extends CheckLimits, ModelOptions {
  path: string;
  model: ModelName | Checker;
}

/** Reads a history file in any of the formats, and checks it against a model. */
export async function checkHistory(request: CheckRequest): Promise<CheckResult> {
  const checker = await loadChecker(request.model, request);
  const budget = budgetOf(request);
  return checker(await readHistory(request.path), budget);
}

/** The checker for a model, bound to the model options among `given`, which it validates. */
export async function loadChecker(
  model: string | Checker,
  given: ModelOptions = {},
): Promise<Checker> {
  const options = modelOptionsOf(given);
  const checker = typeof model === 'function' ? model : await loadBuiltIn(model, options);
  return (operations, budget) => checker(operations, budget, options);
}

function loadBuiltIn(name: string, options: ModelOptions): Promise<Checker> {
  if (!isModelName(name)) {
    const hint = `${didYouMean(String(name), MODEL_NAMES)}Choose one of ${MODEL_NAMES.join(', ')}.`;
    throw new TestbedError('input', `There is no model "${name}".`, hint);
  }
  const model: Model = MODELS[name];
  const stray = MODEL_OPTION_NAMES.find((each) => each in options && !model.options.includes(each));
  if (stray === undefined) return model.load();
  const hint = `Leave it out. This model takes ${model.options.map(flagOf).join(', ') || 'no options'}.`;
  throw new TestbedError('input', `The ${name} model does not take ${flagOf(stray)}.`, hint);
}

export function budgetOf({
  timeLimit = '1m',
  memoryLimit = '1G',
  signal,
}: CheckLimits = {}): Budget {
  return {
    timeMs: parseDuration(timeLimit, 'time limit'),
    memoryBytes: parseMebibytes(memoryLimit, 'memory limit') * 2 ** 20,
    signal,
  };
}
