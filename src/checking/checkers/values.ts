import type { Json } from '../history/types.js';
import { canonical } from '../history/values.js';

export { canonical };

/** A key for a Map that is the same exactly for equal values. */
export function nameOf(value: Json | undefined): string | number {
  return typeof value === 'number' ? value : canonical(value);
}
