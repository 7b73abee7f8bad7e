import { inputError, invalidValue } from '../../util/errors.js';
import { flagOf, type OptionSpec } from '../../util/option-spec.js';
import { parseDuration, parseShare, type Duration } from '../../util/quantities.js';
import { didYouMean } from '../../util/suggest.js';
import type { Json } from '../history/types.js';
import { lostInJson, problemIn } from '../history/values.js';

const CONSISTENCY_LEVELS = [
  'strict-serializable',
  'serializable',
  'snapshot-isolation',
  'read-committed',
] as const;

export type Consistency = (typeof CONSISTENCY_LEVELS)[number];

/** What a model can be told besides the history. Each built-in model takes only some of these. */
export interface ModelOptions {
  /** The value of every key before the history begins. */
  initial?: Json;
  /** The level that transactions must meet. `strict-serializable` unless given. */
  consistency?: Consistency;
  /** How long a lease may outlive its TTL. One minute unless given. */
  grace?: Duration;
  /**
   * By how much the service's clock may be wrong about a TTL. A percentage, such as `5%`, replaces
   * the usual 1%. A duration, such as `1s` for a clock that ticks once a second, is added to it.
   */
  clockTolerance?: Duration;
  /** Whether a TTL counts from when its grant or acquire took `effect`, or from when the `call` was sent. */
  ttlFrom?: 'effect' | 'call';
  /** What the balances of a bank add up to. Unless it is given, the reads need only agree. */
  total?: number;
  allowNegative?: boolean;
  /** Lets the reads of a set lag, as long as the last one is right. */
  allowStale?: boolean;
}

export type ModelOptionName = keyof ModelOptions;

interface ModelOption extends OptionSpec {
  /** Throws if the value is not valid. */
  validate?: (value: unknown) => void;
}

const MODEL_OPTIONS: Readonly<Record<ModelOptionName, ModelOption>> = {
  initial: {
    flags: '--initial <value>',
    help: 'the value before the history begins, as JSON',
    type: 'json',
    parse: parseValue,
    validate: validateInitial,
  },
  consistency: {
    flags: '--consistency <level>',
    help: 'the level that transactions must meet, by default the first',
    choices: CONSISTENCY_LEVELS,
  },
  grace: {
    flags: '--grace <duration>',
    help: 'how long a lease may outlive its TTL ',
    type: 'duration',
    default: '1m',
    validate: (value) => void parseDuration(value as Duration, '--grace'),
  },
  clockTolerance: {
    flags: '--clock-tolerance <amount>',
    help: "how wrong the service's clock may be about a TTL, such as 1s or 5%",
    type: 'duration',
    default: '1%',
    validate: (value) => void parseTolerance(value as Duration),
  },
  ttlFrom: {
    flags: '--ttl-from <moment>',
    help: 'when the TTL of a grant or acquire starts',
    choices: ['effect', 'call'],
    default: 'call for a run and its history, else effect',
  },
  total: {
    flags: '--total <amount>',
    help: "what a bank's balances add up to (default: the same in every read)",
    parse: (text) => (/^-?\d+$/.test(text) ? Number(text) : text),
    validate: (value) => expect(Number.isSafeInteger(value), value, 'total', 'a whole number'),
  },
  allowNegative: {
    flags: '--allow-negative',
    help: "let a bank's balances be negative",
    validate: (value) =>
      expect(typeof value === 'boolean', value, 'allowNegative', 'true or false'),
  },
  allowStale: {
    flags: '--allow-stale',
    help: "let a set's reads lag, as long as the last one is right",
    validate: (value) => expect(typeof value === 'boolean', value, 'allowStale', 'true or false'),
  },
};

/** The options of every check: those of the models, and the checker's limits. */
export const CHECK_OPTIONS = {
  ...MODEL_OPTIONS,
  timeLimit: {
    flags: '--time-limit <duration>',
    help: 'after which the verdict is unknown',
    type: 'duration',
    default: '1m',
  },
  memoryLimit: {
    flags: '--memory-limit <size>',
    help: 'past which the verdict is unknown',
    default: '1G',
  },
} satisfies Record<string, OptionSpec>;

/** The flags of these options, as in `--total, --allow-negative`. */
export function flagsOf(names: readonly ModelOptionName[]): string {
  return names.map((name) => flagOf(MODEL_OPTIONS[name])).join(', ');
}

export const MODEL_OPTION_NAMES = Object.keys(MODEL_OPTIONS) as ModelOptionName[];

/** The model options among `given`, validated. Its other fields are left out. */
export function modelOptionsOf(given: ModelOptions): ModelOptions {
  const names = MODEL_OPTION_NAMES.filter((name) => given[name] !== undefined);
  for (const name of names) {
    const { choices, validate } = MODEL_OPTIONS[name];
    const value: unknown = given[name];
    validate?.(value);
    if (choices && !choices.includes(value as string)) {
      const hint = `${didYouMean(String(value), choices)}Choose one of ${choices.join(', ')}.`;
      throw invalidValue(flagOf(MODEL_OPTIONS[name]), value, hint);
    }
  }
  return Object.fromEntries(names.map((name) => [name, given[name]]));
}

/** A share of each TTL, or a number of milliseconds. */
export function parseTolerance(value: Duration | undefined): { share?: number; ms?: number } {
  if (value === undefined) return {};
  try {
    return String(value).includes('%')
      ? { share: parseShare(value) }
      : { ms: parseDuration(value) };
  } catch {
    const hint = 'Give a duration such as 1s, or a share of the TTL such as 5%.';
    throw invalidValue('--clock-tolerance', value, hint);
  }
}

function expect(valid: boolean, value: unknown, name: ModelOptionName, what: string): void {
  if (!valid) throw invalidValue(flagOf(MODEL_OPTIONS[name]), value, `Give ${what}.`);
}

/** It is compared with a history's values, and so has their limits. */
function validateInitial(value: unknown): void {
  const problem = problemIn(value, (part) =>
    typeof part === 'number' && Math.abs(part) > Number.MAX_SAFE_INTEGER
      ? 'a number that is too large to compare exactly'
      : lostInJson(part),
  );
  if (problem === undefined) return;
  const hint = `Give JSON, with a large number as a string, such as '"9007199254740993"'.`;
  throw inputError(`The value of --initial holds ${problem}.`, hint);
}

/** JSON, or a bare word as a string. */
function parseValue(text: string): Json {
  if (text === 'nil') return null;
  if (/^[a-z_][\w.-]*$/i.test(text) && !/^(true|false|null)$/.test(text)) return text;
  try {
    return JSON.parse(text) as Json;
  } catch (cause) {
    const hint = `Write it as JSON, such as 0, '"a b"' or '[1,2]'.`;
    throw inputError(`"${text}" is not a valid --initial.`, hint, { cause });
  }
}
