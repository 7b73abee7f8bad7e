import { launchPlanFile } from '../../machines/guests/launch-plan.js';
import { isRunning } from '../../machines/guests/processes.js';
import type {
  Operations,
  ProcessNames,
  Service,
  ServiceClient,
} from '../../machines/profiles/service.js';
import { readLayout } from '../../machines/workspace/layout.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { GUEST_USER } from '../../machines/workspace/topology.js';
import type { Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { commandLine } from '../../util/shell.js';
import { LOOPBACK } from '../../util/sockets.js';
import { manifestFile, notPrepared, type Manifest } from './manifest.js';

/** What a prepared testbed is. */
export interface TestbedInfo extends ProcessNames {
  workspace: string;
  layout: string;
  arch: Arch;
  baseImage: string;
  /** The profile's name. */
  profile: string;
  /** From the profile: which client `run` uses, and the port on each replica's cluster address. */
  protocol?: string;
  clientPort?: number;
  /** From the profile: the module or program through which `run` calls the service. */
  client?: ServiceClient;
  /** From the profile and --upgrade-to: what the service can be told to do, if anything. */
  operations?: Operations;
  /** The parameters that have been given a value, if any. */
  set?: Manifest['settings']['set'];
  replicas: number;
  sshPort: number;
  /** A command line that opens a shell on the control guest. */
  controlSsh: string;
}

export async function readInfo(workspace: Workspace): Promise<TestbedInfo> {
  const manifest = await manifestFile(workspace).read();
  const own = manifest ? await fromManifest(workspace, manifest) : await fromLayout(workspace);
  const { root, layout, userKey } = workspace;
  const ssh = ['ssh', '-i', userKey, '-p', String(own.sshPort), `${GUEST_USER}@${LOOPBACK}`];
  return { workspace: root, layout, ...own, controlSsh: commandLine(ssh) };
}

/** The image that the user named, below any layer of packages. */
export function baseImagePath({ images }: Manifest): string {
  return (images.at(-1) ?? images[0]).path;
}

/** Running guests keep their port, whatever `prepare` has been told since. */
export async function portInUse(workspace: Workspace, manifest: Manifest): Promise<number> {
  const plan = await launchPlanFile(workspace).read().catch(ignored('reading the launch plan'));
  return plan && plan.sshPort !== manifest.sshPort && isRunning(workspace)
    ? plan.sshPort
    : manifest.sshPort;
}

type Own = Omit<TestbedInfo, 'workspace' | 'layout' | 'controlSsh'>;

async function fromManifest(workspace: Workspace, manifest: Manifest): Promise<Own> {
  const { arch, replicas, set } = manifest.settings;

  const sshPort = await portInUse(workspace, manifest);
  const baseImage = baseImagePath(manifest);
  return { arch, baseImage, ...describeService(manifest.service), set, replicas, sshPort };
}

export function describeService(service: Service): Pick<Own, 'profile'> & Partial<Own> {
  const { name: profile, protocol, clientPort, client, operations, replicas, control } = service;
  const processes = replicas[0]?.processes?.map(({ name }) => name);
  const helpers = control.helpers?.processes.map(({ name }) => name);
  return { profile, protocol, clientPort, client, operations, processes, helpers };
}

async function fromLayout(workspace: Workspace): Promise<Own> {
  const layout = await readLayout(workspace.layout);
  if (layout === undefined) throw notPrepared(workspace);
  const { arch, base_image_path: baseImage } = layout;
  return { arch, baseImage, profile: 'allocdb', replicas: 3, sshPort: 2220 };
}
