/** One flag of the command line, described without the parser. */
export interface OptionSpec {
  /** As Commander takes them: `--iops <count>`, or `--writes` for a switch. */
  flags: string;
  help: string;
  /** How the value is read and written. Without a type it is the text itself. */
  type?: OptionType;
  /** What the help gives as the default. */
  default?: string;
  choices?: readonly string[];
  required?: true;
  /** Reads the text of a value, in place of what its type would do. */
  parse?: (text: string) => unknown;
}

/** The flag of a `list` or of `pairs` is repeated for each item. */
type OptionType = 'count' | 'number' | 'duration' | 'json' | 'list' | 'pairs';

/** `--iops`, without its argument. */
export function flagOf({ flags }: OptionSpec): string {
  return flags.replace(/ .*/, '');
}

/** The arguments that give an option this value. */
export function argumentsFor(spec: OptionSpec, value: unknown): string[] {
  const flag = flagOf(spec);
  if (flag === spec.flags) return value ? [flag] : [];
  return textsOf(value, spec.type).flatMap((text) => [flag, text]);
}

function textsOf(value: unknown, type: OptionType | undefined): string[] {
  if (type === 'json') return [JSON.stringify(value)];
  if (type === 'list') return [value].flat().map(String);
  if (type === 'pairs') return Object.entries(value as object).map((pair) => pair.join('='));
  // The library takes a number for milliseconds, which the command line does not.
  return [type === 'duration' && typeof value === 'number' ? `${value}ms` : String(value)];
}
