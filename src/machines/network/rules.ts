import { isIPv4 } from 'node:net';
import { inputError } from '../../util/errors.js';

export type LinkEffect =
  | { kind: 'drop' }
  | { kind: 'delay'; delayMs: number; jitterMs: number }
  /** `share` is each frame's chance of being picked, from 0 to 1. */
  | { kind: 'loss' | 'duplicate' | 'reorder' | 'corrupt'; share: number }
  | { kind: 'bandwidth'; bitsPerSecond: number };

/** What happens to frames in one direction. `from` and `to` are guest ids. Plain JSON. */
export interface LinkRule {
  from: number;
  to: number;
  effect: LinkEffect;
  seed: number;
  /** Limits a `drop` to the IPv4 packets from or to this address. */
  address?: string;
}

/** Refuses a rule that a switch with ports `ids` could not honour. */
export function checkRule(rule: LinkRule, ids: readonly number[]): void {
  const hint = problemOf(rule, ids);
  if (hint === undefined) return;
  throw inputError(`The link rule ${JSON.stringify(rule)} is not valid.`, hint);
}

/** Equal for equal rules, in whatever order their keys were written. Seeds depend on this text. */
export function ruleKey({ from, to, effect, seed }: LinkRule): string {
  return JSON.stringify([from, to, seed, effect], Object.keys(effect).sort());
}

function problemOf(
  { from, to, effect, seed, address }: LinkRule,
  ids: readonly number[],
): string | undefined {
  if (from === to || !ids.includes(from) || !ids.includes(to)) {
    return `Name two different guests among ${ids.join(', ')}.`;
  }
  if (!Number.isInteger(seed)) return 'Give a whole number as the seed.';
  if (address !== undefined && !(isIPv4(address) && effect.kind === 'drop')) {
    return 'Give an IPv4 address, and only to a rule that drops.';
  }
  switch (effect.kind) {
    case 'drop':
      return undefined;
    case 'delay':
      if (isAmount(effect.delayMs) && isAmount(effect.jitterMs)) return undefined;
      return 'Give a delay and a jitter of zero or more.';
    case 'bandwidth':
      if (isAmount(effect.bitsPerSecond) && effect.bitsPerSecond > 0) return undefined;
      return 'Give a rate above zero.';
    case 'loss':
    case 'duplicate':
    case 'reorder':
    case 'corrupt':
      return isAmount(effect.share) && effect.share <= 1 ? undefined : 'Give a share from 0 to 1.';
    default:
      return 'Name an effect that this version of the testbed knows.';
  }
}

function isAmount(value: number): boolean {
  return Number.isFinite(value) && value >= 0;
}
