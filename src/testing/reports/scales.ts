import { formatNumber } from '../../util/format.js';

/** Every drawing has this width and these margins, so that their time axes line up. */
export const FRAME = { width: 1000, left: 76, right: 980 };

/** About how wide a character of a label is. */
const CHARACTER = 6.6;

export interface Tick {
  at: number;
  label: string;
}

export interface TimeScale {
  endMs: number;
  x: (timeMs: number) => number;
  ticks: Tick[];
}

export function timeScale(endMs: number): TimeScale {
  const x = (timeMs: number): number =>
    round(FRAME.left + (FRAME.right - FRAME.left) * Math.min(Math.max(timeMs / endMs, 0), 1));
  const unit = endMs > 600_000 ? 60_000 : 1000;
  const step = roundStep(endMs / unit / 12);
  const ticks = multiples(step, endMs / unit).map((value) => ({
    at: x(value * unit),
    label: `${formatNumber(value)} ${unit === 1000 ? 's' : 'min'}`,
  }));
  return { endMs, x, ticks };
}

/** The smallest of 1, 2, 5, 10, 20 and so on, in either direction, that is at least `least`. */
export function roundStep(least: number): number {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** 0, step, 2 × step and so on, as far as `end`. */
export function multiples(step: number, end: number): number[] {
  return Array.from({ length: Math.floor(end / step + 1e-9) + 1 }, (_, index) => index * step);
}

export function round(coordinate: number): number {
  return Math.round(coordinate * 10) / 10;
}

/** As much of a label as fits in `width`, which may be nothing. */
export function fit(label: string, width: number): string {
  const room = Math.floor(width / CHARACTER);
  const characters = [...label];
  if (characters.length <= room) return label;
  return room < 4 ? '' : `${characters.slice(0, room - 1).join('')}…`;
}
