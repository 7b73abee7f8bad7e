import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { inputError } from '../../util/errors.js';
import { parseDuration, parseMebibytes, type Duration } from '../../util/quantities.js';
import { didYouMean } from '../../util/suggest.js';
import { readOptionsOf, READ_OPTIONS, type ReadOptions } from '../history/options.js';
import { checkFile } from './check-file.js';
import { EVIDENCE } from './evidence.js';
import { unlessHollow } from './hollow.js';
import { withLateValues } from './late-values.js';
import { withHollowRule } from './linearizable.js';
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

export interface CheckRequest extends CheckLimits, ModelOptions, ReadOptions {
  path: string;
  /** A built-in model, the path of a module, or a checker itself. */
  model: ModelName | (string & {}) | Checker;
}

/** Reads a history file in any of the formats, and checks it against a model. */
export async function checkHistory(request: CheckRequest): Promise<CheckResult> {
  refuseMisspeltOptions(request);
  const { path, model, timeLimit, memoryLimit } = request;
  if (typeof model === 'function' || !isModule(model)) return checkInThisThread(request);
  const options = { ...modelOptionsOf(request), ...readOptionsOf(request), timeLimit, memoryLimit };
  const { checkInThread } = await import('./thread/start.js');
  return checkInThread(resolve(model), { ...options, path, model }, budgetOf(request));
}

export async function checkInThisThread(
  request: CheckRequest,
  onStage?: (stage: 'reading' | 'checking') => void,
): Promise<CheckResult> {
  const { path, model, initial, signal } = request;
  const modelOptions = modelOptionsOf(request);
  const options = { ...readOptionsOf(request), initial };
  const found =
    typeof model === 'function' ? withHollowRule(model) : await findModel(model, signal);
  const name = typeof found === 'function' ? undefined : found;
  const checker = await bind(found, modelOptions);
  const taken: Model['options'] = name ? MODELS[name].options : [];
  const checkerOfRuns =
    taken.includes('ttlFrom') && modelOptions.ttlFrom === undefined
      ? await bind(found, { ...modelOptions, ttlFrom: 'call' })
      : undefined;
  const budget = budgetOf(request);
  onStage?.('reading');
  const onRead = (): void => onStage?.('checking');
  return checkFile({ path, checker, checkerOfRuns, name, options, budget, onRead });
}

/** The checker of a workload, bound to the model options among `given`, which it validates. */
export async function loadChecker(
  model: ModelName | Checker,
  given: ModelOptions & { signal?: AbortSignal } = {},
): Promise<Checker> {
  const options = modelOptionsOf(given);
  if (typeof model !== 'function') return bind(model, options);
  const { withTimeLimit } = await import('./time-limit.js');
  return bind(withTimeLimit(withHollowRule(model), given.signal), options);
}

async function bind(model: ModelName | Checker, options: ModelOptions): Promise<Checker> {
  if (typeof model !== 'function') return loadBuiltIn(model, options);
  return (operations, budget) => model(operations, budget, options);
}

async function findModel(name: string, signal?: AbortSignal): Promise<ModelName | Checker> {
  if (isModelName(name)) return name;
  if (isModule(name)) {
    const { importModel } = await import('./user-model.js');
    return importModel(resolve(name), signal);
  }
  const suggestion = didYouMean(JEPSEN_NAMES.get(name) ?? String(name), MODEL_NAMES);
  throw inputError(
    `There is no model "${name}"${/[./]/.test(name) ? ', and no module at that path' : ''}.`,
    `${suggestion}Name one of ${MODEL_NAMES.join(', ')}, or a module such as ./mine.mjs.`,
  );
}

function isModule(name: string): boolean {
  return /[./]/.test(name) && existsSync(name);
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
  const check = withLateValues(name, async (operations, budget) => {
    const result = await checker(operations, budget, options);
    return unlessHollow(result, operations, () => EVIDENCE[name](operations, options));
  });
  return (operations, budget) => withinMemory(() => check(operations, budget));
}

/** Ignoring a misspelt option, such as `totl`, would weaken the check. */
function refuseMisspeltOptions(request: CheckRequest): void {
  const known: readonly string[] = [...MODEL_OPTION_NAMES, ...Object.keys(READ_OPTIONS)];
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
