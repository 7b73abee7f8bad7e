/** What a history may hold. Each limit is far above what a run produces. */
export const MAX_HISTORY_BYTES = 500 * 2 ** 20;
export const MAX_EVENTS = 4_000_000;
export const MAX_LINE_LENGTH = 2 ** 24;
export const MAX_NESTING = 64;
