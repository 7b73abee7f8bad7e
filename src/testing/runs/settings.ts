import { resolve } from 'node:path';
import { CHECK_OPTIONS } from '../../checking/checkers/options.js';
import type { OptionSpec } from '../../util/option-spec.js';
import type { RunOptions } from './types.js';

/** How a run loads and checks the service: all of its options but the faults, and where it goes. */
export type RunSettings = Omit<
  RunOptions,
  'faults' | 'schedule' | 'duration' | 'seed' | 'output' | 'endLoad' | 'signal'
>;

/**
 * Every setting of a run. The flags of `run`, `hunt` and `shrink`, what a run's folder stores, and
 * the command that replays a run all come from this table.
 */
export const RUN_SETTINGS: Readonly<Record<keyof RunSettings, OptionSpec>> = {
  workload: {
    flags: '--workload <name|file>',
    help: 'one of those below, or a module of your own',
  },
  options: {
    flags: '--option <key=value>',
    help: 'for the workload; may be repeated',
    type: 'pairs',
  },
  client: {
    flags: '--client <file>',
    help: 'a module or a program of your own',
    default: "the profile's client",
  },
  clientOn: {
    flags: '--client-on <guest>',
    help: 'where a client program runs',
    choices: ['control', 'replica'],
    default: 'control',
  },
  clientArg: {
    flags: '--client-arg <word>',
    help: 'an argument for the client; may be repeated',
    type: 'list',
  },
  clients: {
    flags: '--clients <count>',
    help: 'how many run at once',
    type: 'count',
    default: '5',
  },
  spareClients: {
    flags: '--spare-clients <count>',
    help: 'how many more each replica may get while calls hang',
    type: 'count',
    default: 'enough for the time-out',
  },
  rate: {
    flags: '--rate <calls>',
    help: 'the most calls a second, of all clients',
    type: 'number',
    default: '200',
  },
  callTimeout: {
    flags: '--call-timeout <duration>',
    help: 'after which the outcome of a call is unknown',
    type: 'duration',
    default: '4s',
  },
  recoveryTimeout: {
    flags: '--recovery-timeout <duration>',
    help: 'how long the cluster may take to recover',
    type: 'duration',
    default: '2m',
  },
  ...CHECK_OPTIONS,
};

/** The settings among `given`, with absolute paths, so that they mean the same in any folder. */
export function settingsOf<Given extends Partial<RunSettings>>(
  given: Given,
): Pick<Given, keyof RunSettings & keyof Given> {
  const entries = Object.keys(RUN_SETTINGS).flatMap((key) => {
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
