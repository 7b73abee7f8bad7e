import { realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { namesIn } from '../../util/files.js';
import { CONTROL, guestName, hostname } from './topology.js';

export const FOLDERS = ['images', 'seed', 'firmware', 'run', 'logs', 'ssh', 'snapshots'] as const;

type Folder = (typeof FOLDERS)[number];

class WorkspaceFolders {
  readonly root: string;
  /** All but the layout file and the runs is inside this folder, which only the user can enter. */
  readonly qemu: string;

  constructor(root = '.testbed', privateFolder = 'qemu') {
    this.root = resolve(root);
    this.qemu = join(this.root, privateFolder);
  }

  /** Whether `path` leads here too, even through a link. After a move, the old path does not. */
  isAt(path: string): boolean {
    try {
      return path === this.root || realpathSync.native(path) === realpathSync.native(this.root);
    } catch {
      return false;
    }
  }

  folder(name: Folder): string {
    return join(this.qemu, name);
  }

  protected file(folder: Folder, name: string): string {
    return join(this.qemu, folder, name);
  }

  protected guestFile(folder: Folder, suffix: string): (id: number) => string {
    return (id) => this.file(folder, guestName(id) + suffix);
  }
}

/** Every file of a workspace is named here, and explained in docs/workspace.md. */
export class Workspace extends WorkspaceFolders {
  readonly layout = join(this.root, 'qemu-testbed-layout.txt');
  /** Where `run` puts its folders unless told otherwise. They are the user's: `destroy` keeps them. */
  readonly runs = join(this.root, 'runs');
  /** Held by a run or a hunt. */
  readonly runLock = join(this.runs, '.lock');
  readonly copies = join(this.runs, '.jobs');

  readonly gitignore = join(this.qemu, '.gitignore');
  readonly id = join(this.qemu, 'id');
  readonly manifest = join(this.qemu, 'testbed.json');
  readonly lock = join(this.qemu, 'lock');

  readonly overlay = this.guestFile('images', '-overlay.qcow2');
  readonly dataDisk = this.guestFile('images', '-data.qcow2');
  /** Exists while the disks have not been in a healthy cluster. It identifies disks that are new. */
  readonly freshMark = this.file('images', 'fresh');
  /** Exists while the disks are being reverted, and holds the tag that they go back to. */
  readonly rewindMark = this.file('images', 'rewinding');
  readonly clusterClaim = this.file('images', 'claim-cluster');
  /** The folder of links to the cached images that the system disks are layered on. */
  readonly imageLinks = this.file('images', 'base');

  readonly seedIso = this.guestFile('seed', '-seed.iso');
  readonly seedDigest = this.guestFile('seed', '-seed.sha256');
  readonly firmwareVars = this.guestFile('firmware', '-vars.fd');
  /** A link to the firmware, if the cache holds that. */
  readonly firmwareCode = this.file('firmware', 'code.fd');

  readonly pidFile = this.guestFile('run', '.pid');
  readonly launchPlan = this.file('run', 'launch.json');
  readonly faults = this.file('run', 'faults.json');
  /** Says why QEMU is not asked to save the snapshot for `reset`. */
  readonly noSnapshotMark = this.file('run', 'no-snapshot.txt');

  readonly console = this.guestFile('logs', '-console.log');
  /** What a replica's service has logged, as the guest sent it to the host. */
  readonly serviceLog = this.guestFile('logs', '-service.log');
  readonly qemuLog = this.guestFile('logs', '-qemu.log');
  readonly supervisorLog = this.file('logs', 'supervisor.log');
  readonly timeline = this.file('logs', 'timeline.jsonl');

  /** The user's key, which every guest accepts. */
  readonly userKey = this.file('ssh', 'id_ed25519');
  /** The control guest's key, which the replicas accept. */
  readonly controlKey = this.file('ssh', 'control_ed25519');
  readonly hostKey = this.guestFile('ssh', '-host_ed25519');
  readonly knownHosts = this.file('ssh', 'known_hosts');
  readonly sshConfig = this.file('ssh', 'config');

  disks(id: number): string[] {
    return id === CONTROL ? [this.overlay(id)] : [this.overlay(id), this.dataDisk(id)];
  }

  imageClaim(index: number): string {
    return this.file('images', `claim-${index}`);
  }

  seedFolder(id: number): string {
    return this.file('seed', id === CONTROL ? hostname(id) : guestName(id));
  }

  /** Holds the keys and seeds of a cluster that boots for the cache, while it does. */
  get throwaway(): Workspace {
    return new Workspace(this.file('seed', 'throwaway'));
  }

  snapshot(name: string): string {
    return this.file('snapshots', name);
  }
}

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

/** The testbeds that a hunt with several jobs has made of this one. They outlive a hunt that is killed. */
export async function copiesOf({ copies }: Workspace): Promise<Workspace[]> {
  const names = await namesIn(copies);
  return names
    .filter((name) => /^\d+$/.test(name))
    .map((name) => new Workspace(join(copies, name)));
}
