import type { Writable } from 'node:stream';
import { copyOf } from './frames.js';
import { BATCH_BYTES, PORT_QUEUE_BYTES, queueCost } from './limits.js';

/** Frames from one port that lie side by side in memory, and so move in one copy. */
interface Run {
  from: number;
  bytes: Buffer;
  start: number;
  end: number;
}

/**
 * The frames on their way out of one port. They are gathered into one write, and only while the
 * socket is full do they wait in a backlog, from which they can still be taken back.
 */
export class Outbox {
  /** Belongs to the socket for as long as a write is unfinished. */
  private readonly batch = Buffer.allocUnsafeSlow(BATCH_BYTES);
  private batched = 0;
  private run?: Run;
  private backlog: Pick<Run, 'from' | 'bytes'>[] = [];
  private backlogCost = 0;

  constructor(private readonly socket: Writable) {}

  /** Borrows `bytes[start..end)` until the next `flush`. */
  add(from: number, bytes: Buffer, start: number, end: number): void {
    if (this.run?.bytes === bytes && this.run.end === start) {
      this.run.end = end;
      return;
    }
    this.endRun();
    this.run = { from, bytes, start, end };
  }

  flush(): void {
    this.endRun();
    this.write();
  }

  /** Forgets the waiting frames that came from the ports that `isUnwanted` picks. */
  discard(isUnwanted: (from: number) => boolean): void {
    this.backlog = this.backlog.filter(({ from }) => !isUnwanted(from));
    this.backlogCost = this.backlog.reduce((sum, { bytes }) => sum + queueCost(bytes.length), 0);
  }

  private endRun(): void {
    const { run } = this;
    if (run === undefined) return;
    this.run = undefined;
    if (this.backlog.length === 0 && this.gather(run)) return;
    if (this.backlogCost >= PORT_QUEUE_BYTES) return;
    const bytes = copyOf(run.bytes, run.start, run.end);
    this.backlog.push({ from: run.from, bytes });
    this.backlogCost += queueCost(bytes.length);
  }

  /** Copies a run into the batch, unless the socket is full. */
  private gather({ bytes, start, end }: Run): boolean {
    if (this.batched + end - start > BATCH_BYTES) this.write();
    if (this.socket.writableLength > 0) return false;
    this.batched += bytes.copy(this.batch, this.batched, start, end);
    return true;
  }

  private write(): void {
    if (this.batched === 0) return;
    const bytes = this.batch.subarray(0, this.batched);
    this.batched = 0;
    this.socket.write(bytes, this.drain);
  }

  /** Runs when a write ends. It hands over one batch only, since none can be taken back from the socket. */
  private readonly drain = (): void => {
    if (this.backlog.length === 0 || this.socket.writableLength > 0 || this.socket.destroyed)
      return;
    const floor = this.backlogCost - BATCH_BYTES;
    let taken = 0;
    this.socket.cork();
    for (const { bytes } of this.backlog) {
      if (this.backlogCost <= floor) break;
      this.socket.write(bytes, this.drain);
      this.backlogCost -= queueCost(bytes.length);
      taken++;
    }
    this.backlog.splice(0, taken);
    this.socket.uncork();
  };
}
