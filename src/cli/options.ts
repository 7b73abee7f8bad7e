import { InvalidArgumentError, Option, type Command } from 'commander';
import type { OptionSpec } from '../util/option-spec.js';

const PARSERS = { count: wholeNumber, number, list: addItem, pairs: addPair };

export function withOptions(command: Command, specs: readonly OptionSpec[]): Command {
  return specs.reduce((result, spec) => result.addOption(optionOf(spec)), command);
}

/** `name` is the key under which the action gets the value, where that is not the flag's name. */
export function optionOf(spec: OptionSpec & { name?: string }): Option {
  const { flags, help, type, choices, required = false, name } = spec;
  const option = new Option(flags, spec.default ? `${help} (default: ${spec.default})` : help);
  const parse: OptionSpec['parse'] = spec.parse ?? PARSERS[type as keyof typeof PARSERS];
  if (parse) option.argParser<unknown>(parse);
  if (choices) option.choices(choices);
  if (name) option.attributeName = () => name;
  return option.makeOptionMandatory(required);
}

export function choice(flags: string, help: string, choices: readonly string[]): Option {
  return optionOf({ flags, help, choices });
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}

export function commaList(text: string): string[] {
  return text.split(',').map((word) => word.trim());
}

export function addItem(item: string, earlier: string[] = []): string[] {
  return [...earlier, item];
}

function number(text: string): number {
  if (/^\d{1,15}(\.\d+)?$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a number.');
}

function addPair(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined) throw new InvalidArgumentError('Write it as key=value.');
  return { ...earlier, [key]: value };
}
