import type { Answer, ClientSetting, Request } from './types.js';

/* What passes between a run and the thread of a client module. */

export interface ThreadData extends ClientSetting {
  /** The thread waits on this for the port that answers a `forward`, which is -1 if there is none. */
  forwarded: Int32Array;
}

export type ToThread =
  | { kind: 'call'; id: number; client: number; request: Request }
  | { kind: 'abort'; id: number }
  /** In reply to `dial`, with why there is no connection, if there is none. */
  | { kind: 'dialled'; id: number; error?: string }
  | { kind: 'close' };

export type FromThread =
  | { kind: 'loaded'; exports: string[] }
  | { kind: 'refused'; message: string }
  | { kind: 'answer'; id: number; answer: Answer }
  /** In reply to `abort`, to show that the thread is not blocked. */
  | { kind: 'alive' }
  | { kind: 'forward'; guest: number; port: number }
  | { kind: 'dial'; id: number; guest: number; port: number };
