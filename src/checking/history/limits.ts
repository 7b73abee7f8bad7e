/** What a history may hold. Each limit is far above what a run produces. */
export const MAX_HISTORY_BYTES = 500 * 2 ** 20;
export const MAX_EVENTS = 4_000_000;
export const MAX_LINE_LENGTH = 2 ** 24;
export const MAX_NESTING = 64;
/** One entry in EDN. A longer one could hold more items than an array can. */
export const MAX_EDN_LENGTH = 2 ** 27;

/** The most bytes that a character takes once it is parsed, as in a list of empty maps. */
export const HEAP_PER_CHARACTER = 36;
