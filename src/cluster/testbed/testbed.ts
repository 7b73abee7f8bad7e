import { EventEmitter, setMaxListeners } from 'node:events';
import type { GuestCondition } from '../../machines/guests/probe.js';
import type { LinkTraffic } from '../../machines/network/traffic.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { MAX_REPLICAS, parseGuest } from '../../machines/workspace/topology.js';
import { throwIfAborted, withExplainedErrors } from '../../util/errors.js';
import type { Context, ProgressEvent } from '../../util/progress.js';
import { parseDuration } from '../../util/quantities.js';
import type { Capture, CaptureOptions } from '../access/capture.js';
import type { WaitOptions } from '../access/waits.js';
import type { TimelineEvent } from '../faults/timeline.js';
import type { DeploySettings } from '../lifecycle/deploy.js';
import type { SnapshotInfo } from '../lifecycle/snapshots.js';
import type { StartSettings } from '../lifecycle/start.js';
import type { Status } from '../lifecycle/status.js';
import type { StopSettings } from '../lifecycle/stop.js';
import type { TestbedInfo } from '../prepare/info.js';
import type { PrepareSettings } from '../prepare/settings.js';
import { callSupervisor, probeGuests } from '../supervisor/client.js';
import { faultsOf, type Faults } from './fault-api.js';
import { ControlGuest, Guest } from './guest.js';
import type { Abortable, Scope } from './scope.js';

export interface OpenOptions extends Context {
  /** `./.testbed` by default. */
  workspace?: string;
}

export interface Snapshots {
  save(name: string, options?: Abortable): Promise<void>;
  restore(name: string, options?: Abortable & Pick<StartSettings, 'timeout'>): Promise<void>;
  delete(name: string, options?: Abortable): Promise<void>;
  list(): Promise<SnapshotInfo[]>;
}

/**
 * A handle on a workspace. It holds no state of the cluster, so any number of handles and commands
 * can use one testbed at once. Each method loads its code when first called, which is what keeps
 * the command line quick.
 */
export class Testbed
  extends EventEmitter<{ progress: [ProgressEvent] }>
  implements AsyncDisposable
{
  /** The workspace's absolute path. */
  readonly workspace: string;
  readonly control: ControlGuest;
  readonly fault: Faults;
  readonly snapshot: Snapshots;
  private readonly scope: Scope;
  private stopsOnDisposal = false;

  private constructor({ workspace, signal, onProgress }: OpenOptions) {
    super();
    if (onProgress) this.on('progress', onProgress);
    this.scope = {
      workspace: new Workspace(workspace),
      run: (options, work) => this.run([signal, options.signal], work),
    };
    this.workspace = this.scope.workspace.root;
    this.control = new ControlGuest(this.scope);
    this.fault = faultsOf(this.scope);
    const snapshots = (): Promise<typeof import('../lifecycle/snapshots.js')> =>
      import('../lifecycle/snapshots.js');
    this.snapshot = {
      save: (name, options = {}) =>
        this.change('snapshot save', options, async (at, context) =>
          (await snapshots()).saveSnapshot(at, name, context),
        ),
      restore: (name, options = {}) =>
        this.change('snapshot restore', options, async (at, context) =>
          (await snapshots()).restoreSnapshot(at, name, options, context),
        ),
      delete: (name, options = {}) =>
        this.change('snapshot delete', options, async (at, context) =>
          (await snapshots()).deleteSnapshot(at, name, context),
        ),
      list: () =>
        this.scope.run({}, async (at) =>
          this.info().then(async () => (await snapshots()).listSnapshots(at)),
        ),
    };
  }

  /** A handle on a workspace as it is. `signal` aborts every call but `stop` and `destroy`. */
  static open(options: OpenOptions = {}): Testbed {
    return new Testbed(options);
  }

  /** Makes the workspace, or brings it up to date, and boots nothing. */
  static async prepare(options: OpenOptions & PrepareSettings = {}): Promise<Testbed> {
    const bed = new Testbed(options);
    await bed.scope.run({}, async (at, context) =>
      (await import('../prepare/prepare.js')).prepare(at, options, context),
    );
    return bed;
  }

  /** Prepares and starts. Disposing of this handle, as `await using` does, stops the guests. */
  static async up(options: OpenOptions & PrepareSettings & StartSettings = {}): Promise<Testbed> {
    const bed = await Testbed.prepare(options);
    await bed.start(options);
    bed.stopsOnDisposal = true;
    return bed;
  }

  /** Returns once every replica is healthy and the control guest reaches it on both networks. */
  start(options: StartSettings & Abortable = {}): Promise<void> {
    return this.change('start', options, async (at, context) =>
      (await import('../lifecycle/start.js')).start(at, options, context),
    );
  }

  /** Keeps the data. */
  stop(options: StopSettings & Abortable = {}): Promise<void> {
    return this.run([options.signal], async (at, context) =>
      (await import('../lifecycle/shut-down.js')).shutDown(at, options, context),
    );
  }

  /** Stops the guests and removes all that we made. Returns what stays in the workspace. */
  destroy(options: Abortable = {}): Promise<string[]> {
    this.stopsOnDisposal = false;
    return this.run([options.signal], async (at, context) =>
      (await import('../lifecycle/destroy.js')).destroy(at, context),
    );
  }

  /** Back to the cluster as it first became healthy. Returns whether that took a boot. */
  reset(options: StartSettings & Abortable = {}): Promise<'snapshot' | 'boot'> {
    return this.change('reset', options, async (at, context) =>
      (await import('../lifecycle/snapshots.js')).reset(at, options, context),
    );
  }

  /** Puts the profile's current files on the running guests, restarting one replica at a time. */
  deploy(options: DeploySettings & Abortable = {}): Promise<void> {
    return this.change('deploy', options, async (at, context) =>
      (await import('../lifecycle/deploy.js')).deploy(at, options, context),
    );
  }

  /** `control`, or a replica by its id or name. */
  guest(name: string | number): Guest {
    const id = parseGuest(name, MAX_REPLICAS);
    return id === this.control.id ? this.control : new Guest(this.scope, id);
  }

  info(): Promise<TestbedInfo> {
    return this.scope.run({}, async (at) => (await import('../prepare/info.js')).readInfo(at));
  }

  status(options: Abortable = {}): Promise<Status> {
    return this.scope.run(options, async (at, { signal }) =>
      (await import('../lifecycle/status.js')).readStatus(at, signal),
    );
  }

  /** The replicas that say they lead: usually one, but none in an election and two in a split. */
  async leaders(options: Abortable = {}): Promise<number[]> {
    return (await this.conditions(options)).filter(({ leader }) => leader).map(({ id }) => id);
  }

  /** The replicas that are members of the cluster: all, unless the profile has `membership`. */
  members(options: Abortable = {}): Promise<number[]> {
    return this.scope.run(options, (at, { signal }) =>
      callSupervisor(at, 'members', {}, { signal }),
    );
  }

  /** Each guest's phase and role, and whether its service is stopped. Cheaper than `status`. */
  conditions(options: WaitOptions = {}): Promise<GuestCondition[]> {
    return this.scope.run(options, (at, { signal }) => {
      const timeoutMs = parseDuration(options.timeout ?? '12s');
      return probeGuests(at, { depth: 'role', timeoutMs, signal });
    });
  }

  /**
   * Waits until exactly one replica says that it leads. The claim of `otherThan` does not count, as
   * a leader that is cut off may go on making it.
   */
  waitForLeader(options: WaitOptions & { otherThan?: Guest | number } = {}): Promise<Guest> {
    return this.scope.run(options, async (at, { signal }) => {
      const { otherThan } = options;
      const old = typeof otherThan === 'object' ? otherThan.id : otherThan;
      const excluded = old === undefined ? old : parseGuest(old, (await this.info()).replicas);
      const { waitForLeader } = await import('../access/waits.js');
      return this.guest(await waitForLeader(at, excluded, { ...options, signal }));
    });
  }

  /** Waits until the service is healthy on every replica, or on those given. */
  waitUntilHealthy(
    options: Pick<StartSettings, 'timeout'> & Abortable & { replicas?: number[] } = {},
  ): Promise<void> {
    return this.scope.run(options, async (at, context) =>
      (await import('../lifecycle/start.js')).waitUntilHealthy(at, options, context),
    );
  }

  /** Every fault and heal, oldest first. */
  timeline(): Promise<TimelineEvent[]> {
    return this.scope.run({}, async (at) =>
      this.info().then(async () => (await import('../faults/timeline.js')).readTimeline(at)),
    );
  }

  /** What the replicas have sent one another on the management network, where no fault reaches. */
  managementTraffic(options: Abortable = {}): Promise<LinkTraffic[]> {
    return this.scope.run(options, (at, { signal }) =>
      callSupervisor(at, 'managementTraffic', {}, { signal }),
    );
  }

  /** Writes the archive that `control.collectLogs` does, sooner, and leaves no folder in the control guest. */
  collectLogs(output: string, options: Abortable = {}): Promise<void> {
    return this.scope.run(options, async (at, { signal }) =>
      (await import('../access/bundle.js')).saveBundle(at, output, signal),
    );
  }

  capture(options: CaptureOptions): Promise<Capture> {
    return this.scope.run({}, async (at) =>
      (await import('../access/capture.js')).capture(at, options),
    );
  }

  /** A configuration with which OpenSSH reaches every guest by its host name, and the file that holds it. */
  sshConfig(): Promise<{ path: string; text: string }> {
    return this.scope.run({}, async (at) => {
      const info = await this.info();
      const { writeSshConfig } = await import('../../machines/ssh/config.js');
      await (await import('../prepare/manifest.js')).readManifest(at);
      return { path: at.sshConfig, text: await writeSshConfig(at, info) };
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.stopsOnDisposal) await this.stop();
  }

  private change<T>(
    purpose: string,
    options: Abortable,
    work: (workspace: Workspace, context: Context) => Promise<T>,
  ): Promise<T> {
    return this.scope.run(options, async (at, context) =>
      (await import('../prepare/manifest.js')).changing(at, purpose, context, () =>
        work(at, context),
      ),
    );
  }

  private run<T>(
    signals: (AbortSignal | undefined)[],
    work: (workspace: Workspace, context: Context) => Promise<T>,
  ): Promise<T> {
    const given = signals.filter((signal) => signal !== undefined);
    const signal = given.length > 1 ? AbortSignal.any(given) : given[0];
    return withExplainedErrors(() => {
      throwIfAborted(signal);
      if (signal) setMaxListeners(0, signal);
      return work(this.scope.workspace, {
        signal,
        onProgress: (event) => this.emit('progress', event),
      });
    });
  }
}
