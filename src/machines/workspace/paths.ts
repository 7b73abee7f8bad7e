import { realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { CONTROL, guestName, hostname } from './topology.js';

/** Every file of a workspace is named here, and explained in docs/workspace.md. */
export class Workspace {
  readonly root: string;

  constructor(root = '.testbed') {
    this.root = resolve(root);
  }

  /** Whether `path` leads here too, be it through a link. After a move, the old path does not. */
  isAt(path: string): boolean {
    try {
      return path === this.root || realpathSync.native(path) === realpathSync.native(this.root);
    } catch {
      return false;
    }
  }

  get layout(): string {
    return join(this.root, 'qemu-testbed-layout.txt');
  }
  /** Where `run` puts its folders unless told otherwise. They are the user's: `destroy` keeps them. */
  get runs(): string {
    return join(this.root, 'runs');
  }
  get copies(): string {
    return join(this.runs, '.jobs');
  }

  /** Everything below is inside this folder, which only the user can enter. */
  get qemu(): string {
    return join(this.root, 'qemu');
  }
  get gitignore(): string {
    return join(this.qemu, '.gitignore');
  }
  get id(): string {
    return join(this.qemu, 'id');
  }
  get manifest(): string {
    return join(this.qemu, 'testbed.json');
  }
  get lock(): string {
    return join(this.qemu, 'lock');
  }

  folder(name: (typeof FOLDERS)[number]): string {
    return join(this.qemu, name);
  }

  overlay(id: number): string {
    return join(this.folder('images'), `${guestName(id)}-overlay.qcow2`);
  }
  dataDisk(id: number): string {
    return join(this.folder('images'), `${guestName(id)}-data.qcow2`);
  }
  disks(id: number): string[] {
    return id === CONTROL ? [this.overlay(id)] : [this.overlay(id), this.dataDisk(id)];
  }
  /** There while the disks have yet to see a healthy cluster. It identifies disks that are new. */
  get freshMark(): string {
    return join(this.folder('images'), 'fresh');
  }
  /** There while the disks are being reverted, and holds the tag that they go back to. */
  get rewindMark(): string {
    return join(this.folder('images'), 'rewinding');
  }
  /** Says why QEMU is not asked to save the snapshot for `reset`. */
  get noSnapshotMark(): string {
    return join(this.folder('run'), 'no-snapshot.txt');
  }
  imageClaim(index: number): string {
    return join(this.folder('images'), `claim-${index}`);
  }
  get clusterClaim(): string {
    return join(this.folder('images'), 'claim-cluster');
  }

  seedIso(id: number): string {
    return join(this.folder('seed'), `${guestName(id)}-seed.iso`);
  }
  seedFolder(id: number): string {
    return join(this.folder('seed'), id === CONTROL ? hostname(id) : guestName(id));
  }
  seedDigest(id: number): string {
    return join(this.folder('seed'), `${guestName(id)}-seed.sha256`);
  }
  /** Holds the keys and seeds of a cluster that boots for the cache, while it does. */
  get throwaway(): Workspace {
    return new Workspace(join(this.folder('seed'), 'throwaway'));
  }
  firmwareVars(id: number): string {
    return join(this.folder('firmware'), `${guestName(id)}-vars.fd`);
  }

  pidFile(id: number): string {
    return join(this.folder('run'), `${guestName(id)}.pid`);
  }
  get launchPlan(): string {
    return join(this.folder('run'), 'launch.json');
  }
  get faults(): string {
    return join(this.folder('run'), 'faults.json');
  }

  console(id: number): string {
    return join(this.folder('logs'), `${guestName(id)}-console.log`);
  }
  /** What a replica's service has logged, as the guest sent it to the host. */
  serviceLog(id: number): string {
    return join(this.folder('logs'), `${guestName(id)}-service.log`);
  }
  qemuLog(id: number): string {
    return join(this.folder('logs'), `${guestName(id)}-qemu.log`);
  }
  get supervisorLog(): string {
    return join(this.folder('logs'), 'supervisor.log');
  }
  get timeline(): string {
    return join(this.folder('logs'), 'timeline.jsonl');
  }

  /** The user's key, which every guest accepts. */
  get userKey(): string {
    return join(this.folder('ssh'), 'id_ed25519');
  }
  /** The control guest's key, which the replicas accept. */
  get controlKey(): string {
    return join(this.folder('ssh'), 'control_ed25519');
  }
  hostKey(id: number): string {
    return join(this.folder('ssh'), `${guestName(id)}-host_ed25519`);
  }
  get knownHosts(): string {
    return join(this.folder('ssh'), 'known_hosts');
  }
  get sshConfig(): string {
    return join(this.folder('ssh'), 'config');
  }

  snapshot(name: string): string {
    return join(this.folder('snapshots'), name);
  }
}

export const FOLDERS = ['images', 'seed', 'firmware', 'run', 'logs', 'ssh', 'snapshots'] as const;

/** The files inside a snapshot's folder. */
export const snapshotFiles = {
  record: (folder: string): string => join(folder, 'snapshot.json'),
  /** Identifies the QEMU that has been seen to load the snapshot. */
  loaded: (folder: string): string => join(folder, 'loaded'),
  memory: (folder: string, id: number): string => join(folder, `${guestName(id)}.memory`),
  /** These two take the place of `memory` where the main memory is mapped from a file. */
  state: (folder: string, id: number): string => join(folder, `${guestName(id)}.state`),
  ram: (folder: string, id: number): string => join(folder, `${guestName(id)}.ram`),
  vars: (folder: string, id: number): string => join(folder, `${guestName(id)}-vars.fd`),
};
