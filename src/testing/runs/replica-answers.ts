import type { Outcome } from '../../checking/history/types.js';

/** Successes that alternate this often between replicas show that more than a leader serves calls. */
const ALTERNATIONS = 10;

/** How each replica's latest calls have ended, to tell one that hangs while the others serve. */
export class ReplicaAnswers {
  /** By replica, how many calls in a row have failed only after a long wait. */
  readonly #unanswered = new Map<number, number>();
  #lastToServe: number | undefined;
  #alternations = 0;

  constructor(private readonly timeoutMs: number) {}

  add(replica: number, outcome: Outcome, tookMs: number): void {
    // A user's client may have a shorter time-out of its own.
    const hung = outcome !== 'ok' && tookMs >= Math.min(1000, this.timeoutMs / 2);
    this.#unanswered.set(replica, hung ? this.unanswered(replica) + 1 : 0);
    if (outcome !== 'ok') return;
    if (replica !== (this.#lastToServe ?? replica)) this.#alternations++;
    this.#lastToServe = replica;
  }

  unanswered(replica: number): number {
    return this.#unanswered.get(replica) ?? 0;
  }

  /** Otherwise a follower may keep its callers waiting by design. */
  get followersServe(): boolean {
    return this.#alternations >= ALTERNATIONS;
  }
}
