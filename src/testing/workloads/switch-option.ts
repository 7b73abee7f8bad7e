import { inputError } from '../../util/errors.js';
import type { RunContext } from './types.js';

/** An option that is `true` or `false`. */
export function switchOption({ options }: RunContext, name: string): boolean {
  const text = options[name] ?? '';
  if (text === 'true' || text === 'false') return text === 'true';
  throw inputError(`The option ${name} cannot be "${text}".`, 'Give true or false.');
}
