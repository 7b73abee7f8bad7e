import { reserveHeap } from '../../util/heap.js';
import type { Json } from '../history/types.js';
import { canonical as textOf } from '../history/values.js';

/** A key for a Map that is the same exactly for equal values. */
export type Name = string | number;

/** Text that is the same exactly for equal values. Checkers keep these, so they count against the heap. */
export function canonical(value: Json | undefined): string {
  const text = textOf(value);
  reserveHeap(2 * text.length);
  return text;
}

export function nameOf(value: Json | undefined): Name {
  return typeof value === 'number' ? value : canonical(value);
}
