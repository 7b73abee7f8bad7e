import { resolve } from 'node:path';
import { CHECK_OPTIONS } from '../../checking/checkers/options.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { invalidValue } from '../../util/errors.js';
import { argumentsFor, type OptionSpec } from '../../util/option-spec.js';
import { quote } from '../../util/shell.js';
import type { ReplicaCheck } from './invariants/types.js';
import type { RunOptions } from './types.js';
import type { Variant } from './variant-type.js';

/** Checks that are functions have no flag. A file holds their names in their place. */
interface CheckFunctions {
  checks?: Record<string, ReplicaCheck>;
  /** In stored settings only. */
  checkNames?: string[];
}

type Flagged = Exclude<keyof RunSettings, keyof CheckFunctions>;

/** How a run loads and checks the service: all of its options but the faults, and where it goes. */
export type RunSettings = Omit<
  RunOptions,
  'faults' | 'schedule' | 'duration' | 'seed' | 'output' | 'endLoad' | 'signal'
> &
  CheckFunctions;

/**
 * Every setting of a run. The flags of `run`, `hunt` and `shrink`, what a run's folder stores, and
 * the command that replays a run all come from this table.
 */
export const RUN_SETTINGS: Readonly<Record<Flagged, OptionSpec>> = {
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
  set: {
    flags: '--set <name=value>',
    help: 'a value for a parameter of the profile, for this command only; may be repeated',
    type: 'pairs',
  },
  upgradeTo: {
    flags: '--upgrade-to <name=file>',
    help: 'a second build of a binary, for this command only, or none; may be repeated',
    type: 'pairs',
    parse: addBuild,
  },
  ...CHECK_OPTIONS,
};

/** The settings among `given`, with absolute paths, so that they mean the same in any folder. */
export function settingsOf<Given extends Partial<RunSettings>>(
  given: Given,
): Pick<Given, keyof RunSettings & keyof Given> {
  const entries = [...Object.keys(RUN_SETTINGS), 'checks'].flatMap((key) => {
    const value = (given as Record<string, unknown>)[key];
    if (value === undefined) return [];
    if (key === 'set') return [[key, mapValues(value, parameterText)]];
    if (key === 'upgradeTo') return [[key, mapValues(value, absolute)]];
    return [[key, isPath(key, value) ? resolve(value) : value]];
  });
  return Object.fromEntries(entries) as Given;
}

/** What a file can hold of them: not a workload or client that is an object of the caller's, nor a function. */
export function storable({ checks = {}, ...rest }: Partial<RunSettings>): Partial<RunSettings> {
  const checkNames = Object.keys(checks).sort();
  const settings = { ...rest, ...(checkNames.length > 0 && { checkNames }) };
  return Object.fromEntries(
    Object.entries(settings).filter(
      ([key, value]) => !['workload', 'client'].includes(key) || typeof value === 'string',
    ),
  );
}

/** The flags of these settings, ready to be pasted into a shell. */
export function flagsOf(settings: Partial<RunSettings>): string[] {
  return Object.entries(settings)
    .filter(([key, value]) => key in RUN_SETTINGS && value !== undefined)
    .flatMap(([key, value]) => {
      const words = argumentsFor(RUN_SETTINGS[key as Flagged], value);
      return key === 'upgradeTo' && words.length === 0 ? ['--upgrade-to', 'none'] : words;
    })
    .map(shellWord);
}

/** Such as `--set snapshotEvery=5`, or nothing. */
export function variantFlags({ set, upgradeTo }: Variant): string {
  return flagsOf(settingsOf({ set, upgradeTo })).join(' ');
}

/** Such as `snapshotEvery=5 mode=fast`, or nothing. */
export function describeValues({ set = {} }: Variant): string {
  return Object.entries(set)
    .map(([name, value]) => shellWord(`${name}=${parameterText(value)}`))
    .join(' ');
}

/** As an argument, KEY=VALUE needs no quotes. */
export function shellWord(word: string): string {
  return /^\w[\w=.,-]*$/.test(word) ? word : quote(word);
}

/** The text that `--set` reads as this value. */
export function parameterText(value: ParameterValue): string {
  if (!Array.isArray(value)) return String(value);
  const quoted = (word: string): string =>
    /^[^\s'"]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`;
  return value.map((word) => quoted(String(word))).join(' ');
}

function addBuild(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  if (text === 'none') return {};
  const [, name, path] = /^([^=/]+)=(.+)$/s.exec(text) ?? [];
  if (name !== undefined && path !== undefined) return { ...earlier, [name]: path };
  const hint = 'Write it as NAME=PATH, where NAME is a binary of the profile, or as `none`.';
  throw invalidValue('value for --upgrade-to', text, hint);
}

function absolute(path: ParameterValue): unknown {
  return typeof path === 'string' && path !== '' ? resolve(path) : path;
}

/** What is not a mapping of such values stays as it is, for `prepare` to refuse. */
function mapValues(given: unknown, change: (value: ParameterValue) => unknown): unknown {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) return given;
  const entries = Object.entries(given).flatMap(([name, value]: [string, unknown]) => {
    if (value === undefined) return [];
    const isValue = typeof value !== 'object' || Array.isArray(value);
    return [[name, isValue ? change(value as ParameterValue) : value]];
  });
  return Object.fromEntries(entries);
}

export function isPath(key: string, value: unknown): value is string {
  if (typeof value !== 'string') return false;
  return key === 'client' || (key === 'workload' && /[./]/.test(value));
}
