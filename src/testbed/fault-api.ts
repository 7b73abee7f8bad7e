import type { FaultRequest, Target } from '../faults/request.js';
import type { Fault, Shape } from '../faults/types.js';
import type { Duration } from '../host/quantities.js';
import { callSupervisor } from '../supervisor/client.js';
import type { Method, Params, Result } from '../supervisor/protocol.js';
import type { Abortable, Scope } from './guest.js';

export interface FaultOptions extends Abortable {
  /** Heals the fault after this long, even if the caller has gone by then. */
  for?: Duration;
  /** Fixes the random choices: the target, and which frames are hit. */
  seed?: number;
}

export interface LinkOptions extends FaultOptions {
  /** Only frames from the target to these guests. Without it, all frames to and from the target. */
  to?: Target;
}

/** `10%`, or a number from 0 to 1. */
export type Share = string | number;

/** `bed.fault`. Each method returns once its fault is in force, and throws if it is not. */
export class Faults {
  constructor(private readonly scope: Scope) {}

  inject(request: FaultRequest, options: Abortable = {}): Promise<Fault> {
    return this.call('inject', { request }, options);
  }

  /** Takes groups, or a `shape` among the options. One group is cut off from the other replicas. */
  partition(
    ...args: Target[] | [...Target[], FaultOptions & { oneWay?: boolean; shape?: Shape }]
  ): Promise<Fault> {
    const last = args.at(-1);
    const options =
      typeof last === 'object' && !Array.isArray(last) ? (last as FaultOptions) : undefined;
    const groups = (options ? args.slice(0, -1) : args) as Target[];
    return this.with({ kind: 'partition', groups }, options);
  }

  delay(
    target: Target,
    delay: Duration,
    options?: LinkOptions & { jitter?: Duration },
  ): Promise<Fault> {
    return this.with({ kind: 'delay', target, delay }, options);
  }

  loss(target: Target, share: Share, options?: LinkOptions): Promise<Fault> {
    return this.with({ kind: 'loss', target, share }, options);
  }

  duplicate(target: Target, share: Share, options?: LinkOptions): Promise<Fault> {
    return this.with({ kind: 'duplicate', target, share }, options);
  }

  reorder(target: Target, share: Share, options?: LinkOptions): Promise<Fault> {
    return this.with({ kind: 'reorder', target, share }, options);
  }

  corrupt(target: Target, share: Share, options?: LinkOptions): Promise<Fault> {
    return this.with({ kind: 'corrupt', target, share }, options);
  }

  /** `rate` is text such as `1mbit`, or bits a second. */
  bandwidth(target: Target, rate: string | number, options?: LinkOptions): Promise<Fault> {
    return this.with({ kind: 'bandwidth', target, rate }, options);
  }

  powerOff(target: Target, options?: FaultOptions): Promise<Fault> {
    return this.with({ kind: 'power-off', target }, options);
  }

  /** Returns once the guests have booted and started their service. */
  powerOn(target: Target, options: Abortable = {}): Promise<Fault[]> {
    return this.call('revive', { verb: 'power-on', target }, options);
  }

  pause(target: Target, options?: FaultOptions & { process?: boolean }): Promise<Fault> {
    return this.with({ kind: 'pause', target }, options);
  }

  resume(target: Target, options: Abortable & { process?: boolean } = {}): Promise<Fault[]> {
    return this.call('revive', { verb: 'resume', target, process: options.process }, options);
  }

  /** The control script's `crash`, as a fault that `for` and `heal` undo. */
  crash(target: Target, options?: FaultOptions): Promise<Fault> {
    return this.with({ kind: 'crash', target }, options);
  }

  /** The control script's `isolate`, as a fault that `for` and `heal` undo. */
  isolate(target: Target, options?: FaultOptions): Promise<Fault> {
    return this.with({ kind: 'isolate', target }, options);
  }

  diskSlow(target: Target, options: FaultOptions & { iops: number }): Promise<Fault> {
    return this.with({ kind: 'disk-slow', target, iops: options.iops }, options);
  }

  diskError(target: Target, options?: FaultOptions & { writes?: boolean }): Promise<Fault> {
    return this.with({ kind: 'disk-error', target }, options);
  }

  diskFull(target: Target, options?: FaultOptions): Promise<Fault> {
    return this.with({ kind: 'disk-full', target }, options);
  }

  /** Flips one bit of a file in the data folder. */
  fileCorrupt(
    target: Target,
    path: string,
    options?: Omit<FaultOptions, 'for'> & { offset?: number },
  ): Promise<Fault> {
    return this.with({ kind: 'file-corrupt', target, path }, options);
  }

  /** Cuts `bytes` off the end of a file in the data folder. */
  fileTruncate(
    target: Target,
    path: string,
    options: Omit<FaultOptions, 'for'> & { bytes: number },
  ): Promise<Fault> {
    return this.with({ kind: 'file-truncate', target, path, bytes: options.bytes }, options);
  }

  /** `offset` is text such as `+5m` or `-30s`, or milliseconds. */
  clock(target: Target, offset: Duration, options?: FaultOptions): Promise<Fault> {
    return this.with({ kind: 'clock', target, offset }, options);
  }

  list(options: Abortable = {}): Promise<Fault[]> {
    return this.call('faults', {}, options);
  }

  /** Undoes everything, or what is on a target, or one fault. Gives what was undone. */
  heal(what?: Target | Fault, options: Abortable = {}): Promise<Fault[]> {
    const isFault = typeof what === 'object' && 'id' in what;
    return this.call('heal', isFault ? { fault: what.id } : { target: what }, options);
  }

  private with(request: FaultRequest, { signal, ...options }: FaultOptions = {}): Promise<Fault> {
    return this.inject({ ...request, ...options }, { signal });
  }

  private call<M extends Method>(
    method: M,
    params: Params<M>,
    options: Abortable,
  ): Promise<Result<M>> {
    return this.scope.run(options, ({ signal }) =>
      callSupervisor(this.scope.workspace, method, params, { signal }),
    );
  }
}
