import { signalProcess } from '../../util/processes.js';

const PERIOD_MS = 50;
const MAX_STOP_MS = 500;

/**
 * Holds a process to a share of the time, by stopping and continuing it many times a second. That
 * needs no root on any host, and the guest's clocks run on, as they do on an overloaded machine.
 */
export class CpuLimit {
  private share = 1;
  private suspended = false;
  private frozen = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly pid: () => number | undefined) {
    // An earlier supervisor may have died while the process was stopped.
    queueMicrotask(() => this.restart());
  }

  set(share: number): void {
    this.share = share;
    this.restart();
  }

  /** A paused guest needs no limit, and one would slow the saving of its memory. */
  suspend(suspended: boolean): void {
    this.suspended = suspended;
    this.restart();
  }

  get isFrozen(): boolean {
    return this.frozen && this.pid() !== undefined;
  }

  /** Leaves the process no time at all, whatever its share. */
  freeze(frozen: boolean): void {
    this.frozen = frozen;
    this.restart();
  }

  private restart(): void {
    clearTimeout(this.timer);
    if (this.frozen) return void this.signal('SIGSTOP');
    if (!this.signal('SIGCONT') || this.share >= 1 || this.suspended) return;
    const started = performance.now();
    this.timer = setTimeout(() => {
      this.signal('SIGSTOP');
      // By the time that it really had, since timers are late on a busy host.
      const stopMs = ((performance.now() - started) * (1 - this.share)) / this.share;
      this.timer = setTimeout(() => this.restart(), Math.min(stopMs, MAX_STOP_MS));
    }, PERIOD_MS * this.share);
  }

  private signal(signal: NodeJS.Signals): boolean {
    const pid = this.pid();
    if (pid !== undefined) signalProcess(pid, signal);
    return pid !== undefined;
  }
}
