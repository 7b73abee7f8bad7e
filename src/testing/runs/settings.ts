import { resolve } from 'node:path';
import { MODEL_OPTION_NAMES } from '../../checking/checkers/options.js';
import type { RunOptions } from './plan.js';

/** How a run loads and checks the service: all of its options but the faults, and where it goes. */
export type RunSettings = Omit<
  RunOptions,
  'faults' | 'schedule' | 'duration' | 'seed' | 'output' | 'endLoad' | 'signal'
>;

const KEYS: readonly string[] = [
  'workload',
  'options',
  'client',
  'clientOn',
  'clientArg',
  'clients',
  'spareClients',
  'rate',
  'callTimeout',
  'recoveryTimeout',
  ...MODEL_OPTION_NAMES,
  'timeLimit',
  'memoryLimit',
];

/** The settings among `given`, with absolute paths, so that they mean the same in any folder. */
export function settingsOf<Given extends Partial<RunSettings>>(
  given: Given,
): Pick<Given, keyof RunSettings & keyof Given> {
  const entries = KEYS.flatMap((key) => {
    const value = (given as Record<string, unknown>)[key];
    if (value === undefined) return [];
    return [[key, isPath(key, value) ? resolve(value) : value]];
  });
  return Object.fromEntries(entries) as Given;
}

/** What a file can hold of them: not a workload or client that is an object of the caller's. */
export function storable(settings: Partial<RunSettings>): Partial<RunSettings> {
  return Object.fromEntries(
    Object.entries(settings).filter(
      ([key, value]) => !['workload', 'client'].includes(key) || typeof value === 'string',
    ),
  );
}

export function isPath(key: string, value: unknown): value is string {
  if (typeof value !== 'string') return false;
  return key === 'client' || (key === 'workload' && /[./]/.test(value));
}
