import { invalidValue } from '../../util/errors.js';
import { flagOf, type OptionSpec } from '../../util/option-spec.js';

export type TimeUnit = 'ns' | 'us' | 'ms' | 's';

/** What a history file may not say about itself. */
export interface ReadOptions {
  /** Whether the order of the lines or the times of the events give the real-time order. */
  order?: 'lines' | 'time';
  /** The unit of the file's times. Operations always have milliseconds. */
  timeUnit?: TimeUnit;
  /** Whether each value is `[key value]`, or only the `key` field holds a key. */
  keysIn?: 'value' | 'field';
}

export const READ_OPTIONS = {
  order: {
    flags: '--order <source>',
    help: 'what orders the events; with time, the lines may be in any order',
    choices: ['lines', 'time'],
    default: 'lines',
  },
  timeUnit: {
    flags: '--time-unit <unit>',
    help: "the unit of the file's times",
    choices: ['ns', 'us', 'ms', 's'],
    default: "the format's",
  },
  keysIn: {
    flags: '--keys-in <place>',
    help: 'value if each value is [key value], or field to leave the values whole',
    choices: ['value', 'field'],
    default: 'detected',
  },
} satisfies Record<keyof ReadOptions, OptionSpec>;

/** The options of the reader among `given`, validated. */
export function readOptionsOf(given: ReadOptions): ReadOptions {
  for (const [name, spec] of Object.entries(READ_OPTIONS)) {
    const value = given[name as keyof ReadOptions];
    if (value === undefined || spec.choices.includes(value)) continue;
    throw invalidValue(flagOf(spec), value, `Choose one of ${spec.choices.join(', ')}.`);
  }
  const { order, timeUnit, keysIn } = given;
  return { order, timeUnit, keysIn };
}
