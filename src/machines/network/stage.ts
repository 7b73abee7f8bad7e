import { sha256 } from '../../util/digests.js';
import { seededRandom, type Random } from '../../util/random.js';
import { LINK_QUEUE_BYTES, queueCost } from './limits.js';
import type { LinkEffect } from './rules.js';

/** A frame on its way along a link. */
export interface Transit {
  /** The frame with its prefix. Duplicates share these bytes, so they never change. */
  readonly bytes: Buffer;
  /** How many frames the link had seen before this one. */
  readonly serial: number;
  /** When it reached its present stage or, if it is held there, when it leaves. */
  readonly at: number;
}

/** What the stages of one link share. */
export interface LinkTotals {
  frames: number;
  heldCost: number;
}

/** One rule at work on a link: its random numbers, and the frames that it holds. */
export class Stage {
  readonly effect: LinkEffect;
  /** Oldest first. */
  readonly held: Transit[] = [];
  /** When the last frame held here leaves, or left. */
  busyUntil = -Infinity;
  /** Hands a frame to whatever comes next. The link sets it. */
  pass: (frame: Transit) => void = () => undefined;

  private readonly seed: number;

  constructor(
    readonly key: string,
    effect: LinkEffect,
    private readonly totals: LinkTotals,
  ) {
    this.effect = { ...effect };

    // Less the frames so far, so that a rule's numbers start with the first frame that it sees.
    this.seed = parseInt(sha256(key).slice(0, 8), 16) - totals.frames;
  }

  /** Numbers go by the frame's serial, so a frame that a full queue lost shifts no later one's. */
  randomFor({ serial }: Transit): Random {
    return seededRandom(this.seed + serial);
  }

  /** Keeps a frame until then, and behind those held before it. A full link loses it. */
  hold({ bytes, serial }: Transit, until: number): void {
    const heldCost = this.totals.heldCost + queueCost(bytes.length);
    if (heldCost > LINK_QUEUE_BYTES) return;
    this.totals.heldCost = heldCost;
    this.busyUntil = Math.max(this.busyUntil, until);
    this.held.push({ bytes, serial, at: this.busyUntil });
  }

  takeDue(time: number): Transit[] {
    const early = this.held.findIndex(({ at }) => at > time);
    const due = this.held.splice(0, early === -1 ? this.held.length : early);
    for (const { bytes } of due) this.totals.heldCost -= queueCost(bytes.length);
    return due;
  }

  takeAll(): Transit[] {
    this.busyUntil = -Infinity;
    return this.takeDue(Infinity);
  }
}
