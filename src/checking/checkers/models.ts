import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { inputError } from '../../util/errors.js';
import { parseDuration, parseMebibytes, type Duration } from '../../util/quantities.js';
import { didYouMean } from '../../util/suggest.js';
import { readHistory } from '../history/read.js';
import { EVIDENCE } from './evidence.js';
import { unlessHollow } from './hollow.js';
import { withinMemory } from './memory.js';
import { flagsOf, MODEL_OPTION_NAMES, modelOptionsOf, type ModelOptions } from './options.js';
import { isModelName, MODEL_NAMES, MODELS, type Model, type ModelName } from './table.js';
import type { Budget, Checker, CheckResult } from './types.js';

export type { ModelName };

const JEPSEN_NAMES = new Map([
  ['cas-register', 'register'],
  ['set-full', 'set'],
  ['append', 'list-append'],
]);

export interface CheckLimits {
  /** For the search, not for reading the file. One minute unless given. */
  timeLimit?: Duration;
  /** For the search, as `512M` or a number of MiB. 1 GiB unless given. */
  memoryLimit?: string | number;
  signal?: AbortSignal;
}

export interface CheckRequest extends CheckLimits, ModelOptions {
  path: string;
  /** A built-in model, the path of a module, or a checker itself. */
  model: ModelName | (string & {}) | Checker;
}

/** Reads a history file in any of the formats, and checks it against a model. */
export async function checkHistory(request: CheckRequest): Promise<CheckResult> {
  refuseMisspeltOptions(request);
  const checker = await loadChecker(request.model, request);
  const budget = budgetOf(request);
  return checker(await readHistory(request.path), budget);
}

/** The checker for a model, bound to the model options among `given`, which it validates. */
export async function loadChecker(
  model: string | Checker,
  given: ModelOptions & { signal?: AbortSignal } = {},
): Promise<Checker> {
  const options = modelOptionsOf(given);
  const found = typeof model === 'function' ? model : await findModel(model, given.signal);
  const checker = typeof found === 'function' ? found : await loadBuiltIn(found, options);
  return (operations, budget) => checker(operations, budget, options);
}

async function findModel(name: string, signal?: AbortSignal): Promise<ModelName | Checker> {
  if (isModelName(name)) return name;
  const isPath = /[./]/.test(name);
  if (isPath && existsSync(name)) {
    const { importModel } = await import('./user-model.js');
    return importModel(resolve(name), signal);
  }
  const suggestion = didYouMean(JEPSEN_NAMES.get(name) ?? String(name), MODEL_NAMES);
  throw inputError(
    `There is no model "${name}"${isPath ? ', and no module at that path' : ''}.`,
    `${suggestion}Name one of ${MODEL_NAMES.join(', ')}, or a module such as ./mine.mjs.`,
  );
}

async function loadBuiltIn(name: ModelName, options: ModelOptions): Promise<Checker> {
  const model: Model = MODELS[name];
  const unsupported = MODEL_OPTION_NAMES.find(
    (each) => each in options && !model.options.includes(each),
  );
  if (unsupported !== undefined) {
    const hint = `Leave it out. This model takes ${flagsOf(model.options) || 'no options'}.`;
    throw inputError(`The ${name} model does not take ${flagsOf([unsupported])}.`, hint);
  }
  const checker = await model.load();
  return (operations, budget) =>
    withinMemory(async () => {
      const result = await checker(operations, budget, options);
      return unlessHollow(result, operations, () => EVIDENCE[name](operations, options));
    });
}

/** Ignoring a misspelt option, such as `totl`, would weaken the check. */
function refuseMisspeltOptions(request: CheckRequest): void {
  const known: readonly string[] = MODEL_OPTION_NAMES;
  for (const name of Object.keys(request)) {
    const suggestion = known.includes(name) ? '' : didYouMean(name, known);
    if (suggestion) throw inputError(`A check has no option "${name}".`, suggestion.trim());
  }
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
