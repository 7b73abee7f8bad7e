/** The longest frame that QEMU's stream back end carries (its NET_BUFSIZE). */
export const MAX_FRAME_BYTES = 4096 + 65536;

/** The most that one read or write of a socket moves. Above a Unix socket's usual buffer. */
export const BATCH_BYTES = 256 * 1024;

/** What may wait for a guest that is not reading. */
export const PORT_QUEUE_BYTES = 8 * 2 ** 20;

/** What the rules of one link may hold between them. A port has room for it when the link heals. */
export const LINK_QUEUE_BYTES = 4 * 2 ** 20;

export const MAX_LEARNED_ADDRESSES = 1024;

/** What queued bytes count against a limit: each entry also costs memory of its own. */
export function queueCost(bytes: number): number {
  return Math.max(bytes, 256);
}
