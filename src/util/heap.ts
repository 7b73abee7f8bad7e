// V8 ends the process when its heap is full, and nothing can catch that. So code whose memory grows with
// its input says what it is about to allocate, and gets an error while there is still room to handle one.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MIB = 2 ** 20;
/** Past this share of the old generation, V8 gives up after a few collections that free little. */
const USABLE_SHARE = 0.8;
/** A collection must leave this share free, or the next would follow at once. */
const SPARE_SHARE = 0.05;
const BYTES_PER_LOOK = MIB / 2;
/** The young generation, which V8 counts in its limit, is three semi-spaces of at most this size. */
const SEMI_SPACE_BYTES = (Number.parseInt(process.versions.node) >= 23 ? 64 : 16) * MIB;
/** How V8 refuses a Map, array, string or buffer that is too large, however much of the heap is free. */
const TOO_LARGE = /maximum size exceeded|^Invalid (typed )?(array|string) length|allocation failed/;

class HeapFull extends RangeError {}

let unchecked = 0;
let collect: NodeJS.GCFunction | undefined;

/** Throws unless the heap has room for about this much more. It is cheap enough to call for each item. */
export function reserveHeap(bytes: number): void {
  unchecked += bytes;
  if (unchecked < BYTES_PER_LOOK) return;
  unchecked = 0;
  const limit = heapLimit();
  if (usedBytes() + bytes < USABLE_SHARE * limit) return;
  // Young garbage is quick to collect, and is often all that is in the way.
  collectGarbage({ type: 'minor' });
  if (usedBytes() + bytes < USABLE_SHARE * limit) return;
  collectGarbage();
  if (usedBytes() + bytes < (USABLE_SHARE - SPARE_SHARE) * limit) return;
  throw new HeapFull(`${heapLimitText()} was reached. ${HEAP_HINT}`);
}

/** Whether an error says that something did not fit in memory. */
export function isOutOfMemory(error: unknown): boolean {
  return (
    error instanceof HeapFull || (error instanceof RangeError && TOO_LARGE.test(error.message))
  );
}

/** Begins a sentence. */
export function heapLimitText(): string {
  return `Node's heap limit of ${Math.round(heapLimit() / MIB)} MiB`;
}

export const HEAP_HINT = 'Raise it with NODE_OPTIONS=--max-old-space-size=MIB.';

/** The size of the old generation, which is where lasting objects are. */
function heapLimit(): number {
  const whole = getHeapStatistics().heap_size_limit;
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const given = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  if (Number(given) > 0) return Math.min(whole, Number(given) * MIB);
  return Math.max(whole - 3 * SEMI_SPACE_BYTES, whole / 2);
}

/** With the young generation, since all of that may survive. */
function usedBytes(): number {
  return getHeapStatistics().used_heap_size;
}

function collectGarbage(options?: { type: 'minor' }): void {
  collect ??= globalThis.gc;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as NodeJS.GCFunction;
    setFlagsFromString('--no-expose-gc');
  }
  if (options) collect(options);
  else collect();
}
