import { TestbedError } from '../host/errors.js';
import { parseDuration, parseMebibytes, type Duration } from '../host/quantities.js';
import { readHistory } from '../history/read.js';
import { checkLease } from './lease.js';
import { checkRegister } from './register.js';
import { checkReservation } from './reservation.js';
import type { Budget, Checker, CheckResult } from './types.js';

export { describeOperation } from './describe.js';

export const MODELS = {
  register: checkRegister,
  lease: checkLease,
  reservation: checkReservation,
} as const satisfies Record<string, Checker>;

export type ModelName = keyof typeof MODELS;

export interface CheckLimits {
  /** For the search, not for reading the file. One minute unless given. */
  timeLimit?: Duration;
  /** For the search, as `512M` or a number of MiB. 1 GiB unless given. */
  memoryLimit?: string | number;
  signal?: AbortSignal;
}

export interface CheckRequest extends CheckLimits {
  path: string;
  model: ModelName;
}

/** Reads a history file in any of the formats, and checks it against a built-in model. */
export async function checkHistory(request: CheckRequest): Promise<CheckResult> {
  const { path, model } = request;
  if (!Object.hasOwn(MODELS, model)) {
    const hint = `Choose one of ${Object.keys(MODELS).join(', ')}.`;
    throw new TestbedError('input', `There is no model "${model}".`, hint);
  }
  const budget = budgetOf(request);
  return MODELS[model](await readHistory(path), budget);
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
