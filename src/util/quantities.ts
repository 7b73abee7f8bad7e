import { inputError, invalidValue } from './errors.js';

/** Text with a unit (`100ms`, `30s`, `1m30s`, `2h`), or a number of milliseconds. */
export type Duration = string | number;

type Units = Readonly<Record<string, number>>;

const TIME: Units = { ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 3.6e6, d: 8.64e7 };
const RATE: Units = { bit: 1, kbit: 1e3, mbit: 1e6, gbit: 1e9 };
const SIZE: Units = { k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };
const NUMBER = String.raw`\d+(?:\.\d+)?|\.\d+`;

/** Milliseconds, never negative. `what` names the value in the error. */
export function parseDuration(value: Duration, what = 'duration'): number {
  const milliseconds = typeof value === 'number' ? value : sumOfTimes(value);
  if (Number.isFinite(milliseconds) && milliseconds >= 0) return milliseconds;
  throw invalidValue(
    what,
    value,
    'Give a number and a unit (ms, s, m, h, d), such as 100ms or 1m30s.',
  );
}

/** The same for a time limit, which cannot be zero. */
export function parseTimeLimit(value: Duration, what: string, example = '5s'): number {
  const milliseconds = parseDuration(value, what);
  if (milliseconds > 0) return milliseconds;
  throw inputError(`The ${what} cannot be zero.`, `Give one such as ${example}.`);
}

/** Returns `value` if it is a whole number from `least` to `most`. */
export function expectInteger(what: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalidValue(what, value, `Give a whole number from ${least} to ${most}.`);
}

/** A duration with a sign, such as `+5m` or `-30s`, in milliseconds. */
export function parseOffset(value: Duration, what = 'offset'): number {
  if (typeof value === 'number' && Number.isFinite(value)) return value;
  const text = String(value).trim();
  const milliseconds = sumOfTimes(text.replace(/^[+-]/, ''));
  if (Number.isFinite(milliseconds)) return text.startsWith('-') ? -milliseconds : milliseconds;
  throw invalidValue(what, value, 'Give a sign, a number and a unit, such as +5m or -30s.');
}

/** A share from 0 to 1, from text such as `10%` or from that number itself. */
export function parseShare(value: string | number, what = 'percentage'): number {
  const share = typeof value === 'number' ? value : scaled(value, { '%': 1 }) / 100;
  if (share >= 0 && share <= 1) return share;
  const number = typeof value === 'number' ? ', or a number from 0 to 1' : '';
  throw invalidValue(what, value, `Give a percentage from 0% to 100%, with its % sign${number}.`);
}

/** Bits a second, from text such as `1mbit` or from that number itself. */
export function parseRate(value: string | number, what = 'rate'): number {
  const rate = typeof value === 'number' ? value : scaled(value, RATE);
  if (Number.isFinite(rate) && rate > 0) return rate;
  throw invalidValue(
    what,
    value,
    'Give a rate above zero in bit, kbit, mbit or gbit, such as 1mbit.',
  );
}

/** Whole mebibytes, from text such as `512M` or `4GiB`. A bare number counts MiB, as for QEMU. */
export function parseMebibytes(value: string | number, what = 'size'): number {
  const text = String(value).replace(/(?<=[kmgt])i?b\s*$/i, '');
  const mebibytes = scaled(text, { ...SIZE, '': 2 ** 20 }) / 2 ** 20;
  if (Number.isSafeInteger(mebibytes) && mebibytes > 0) return mebibytes;
  throw invalidValue(what, value, 'Give a whole number of MiB, such as 512M or 4G.');
}

/** The shortest text that `parseDuration` reads back as the same value. */
export function formatDuration(milliseconds: number): string {
  for (const unit of ['d', 'h', 'm', 's']) {
    const count = milliseconds / (TIME[unit] ?? 1);
    if (count !== 0 && Number.isInteger(count)) return `${count}${unit}`;
  }
  return `${milliseconds}ms`;
}

function sumOfTimes(text: string): number {
  if (text.length > 64) return NaN;
  const parts = text.trim().split(/(?<=[a-z])\s*(?=[\d.])/i);
  return parts.reduce((sum, part) => sum + scaled(part, TIME), 0);
}

function scaled(text: string, units: Units): number {
  const [, number, unit = ''] = new RegExp(`^(${NUMBER}) ?([a-z%]*)$`, 'i').exec(text.trim()) ?? [];
  const key = unit.toLowerCase();
  const factor = Object.hasOwn(units, key) ? (units[key] ?? NaN) : NaN;
  const value = Number(number) * factor;
  // In binary, 1.1 times 1000 is slightly more than 1100.
  return factor === 1 || Number.isInteger(value) ? value : Number(value.toPrecision(15));
}
