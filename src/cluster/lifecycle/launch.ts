import { relative } from 'node:path';
import {
  launchPlanFile,
  type Compatibility,
  type LaunchPlan,
} from '../../machines/guests/launch-plan.js';
import type { Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { TestbedError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { cacheFolder } from '../../util/locations.js';
import { missingTools, refuseMissing } from '../../util/prerequisites.js';
import type { Context } from '../../util/progress.js';
import { anyFreePort, isPortFree } from '../../util/sockets.js';
import { identityOf } from '../../machines/images/base-image.js';
import { leanKernel } from '../../machines/images/lean.js';
import { imageInUse, linkCachedFile } from '../../machines/images/linked-images.js';
import { chooseMachine } from '../../machines/qemu/accelerator.js';
import { qemuArguments, type GuestSpec } from '../../machines/qemu/arguments.js';
import { ensureVars, type Firmware } from '../../machines/qemu/firmware.js';
import { firstHardware } from '../../machines/qemu/hardware.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import {
  CONTROL,
  guestIds,
  hostname,
  macAddress,
  NETWORKS,
} from '../../machines/workspace/topology.js';
import { notPrepared, type Manifest } from '../prepare/manifest.js';
import { requireFirmware } from '../prepare/prerequisites.js';
import { processesOf } from '../../machines/guests/processes.js';
import { keepsOlderFiles } from './mixed-files.js';

export interface Launch {
  plan: LaunchPlan;
  /** What the plan's arguments were made from, by guest id. */
  specs: GuestSpec[];
}

/** Works out how this host would launch the guests now, on the hardware of `saved` if that is given. */
export async function planLaunch(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
  saved?: Compatibility,
): Promise<Launch> {
  const { arch, replicas, boot, image, cpuModel } = manifest.settings;
  refuseMissing(missingTools(['qemu', 'qemu-img'], arch), arch);
  const { qemu, accelerator, ...current } = await chooseMachine(arch, context, cpuModel);
  const hardware = saved ? (saved.hardware ?? firstHardware(arch, accelerator)) : current.hardware;
  const firmware = boot === 'uefi' ? await linkedFirmware(workspace, arch) : undefined;
  const ids = guestIds(replicas);
  if (firmware)
    await Promise.all(ids.map((id) => ensureVars(firmware, workspace.firmwareVars(id))));
  // Emulated processors that must agree on memory are slower than one alone.
  const cpus = cpusOf(manifest, accelerator);
  const specs = ids.map((id) => ({
    arch,
    accelerator,
    hardware,
    cpus,
    ...guestSpec(workspace, manifest, id, firmware),
    ...(id === CONTROL && hardware.version < 3 && { serviceLog: undefined }),
  }));
  const memory = [...new Set(specs.map(({ memoryMiB }) => memoryMiB))].join(' and ');
  // The first release compares only these words, and so refuses a snapshot of newer hardware.
  const version = hardware.version > 1 ? `, hardware version ${hardware.version}` : '';
  const machine = `${cpus} CPU, ${memory} MiB, ${boot} boot${version}`;
  const { initial: members = replicas } = manifest.service.operations?.membership ?? {};
  const plan = {
    arch,
    replicas,
    ...(members < replicas && { members }),
    sshPort: manifest.sshPort,
    usesFirmware: firmware !== undefined,
    images: manifest.images,
    fit: {
      qemu,
      accelerator,
      image: `${image} ${manifest.images[0].identity}`,
      machine,
      hardware,
      service: manifest.serviceDigest,
      scripts: saved ? saved.scripts : manifest.scriptsDigest,
    },
    arguments: specs.map(qemuArguments),
  };
  return { plan, specs };
}

/** A launch that is to take up saved memory. `approve` throws if the plan is no good for that. */
interface Restoring {
  saved: Compatibility;
  approve: (launch: Launch) => Promise<void>;
}

/**
 * Makes sure of the SSH port, and stores the plan for the supervisor. Running guests keep theirs
 * until a restore really replaces them, so that plan is returned instead.
 */
export async function commitLaunch(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
  restoring?: Restoring,
): Promise<LaunchPlan | undefined> {
  const file = launchPlanFile(workspace);
  const ours =
    processesOf(workspace).guests.has(CONTROL) && (await file.read())?.sshPort === manifest.sshPort;
  const taken = !ours && !(await isPortFree(manifest.sshPort));
  if (taken && manifest.settings.sshPort !== 'auto') {
    const message = `Port ${manifest.sshPort} on 127.0.0.1, for SSH to the control guest, is taken.`;
    const hint =
      'Stop what listens there, or run `allocdb-qemu-testbed prepare --ssh-port auto` (or another number).';
    throw new TestbedError('busy', message, hint);
  }
  const current = taken ? { ...manifest, sshPort: await anyFreePort() } : manifest;
  const before = await file.read().catch(ignored('reading the last launch plan'));
  const { plan, specs } = await planLaunch(workspace, current, context, restoring?.saved);
  // After a deploy to some guests, a boot from the same disks leaves the others as they are.
  const recorded = before?.fit.service ?? '';
  const staysMixed = !restoring && keepsOlderFiles(recorded, manifest.serviceDigest);
  if (staysMixed && !(await exists(workspace.freshMark))) plan.fit.service = recorded;
  await restoring?.approve({ plan, specs });
  if (restoring && ours) return plan;
  await file.write(plan);
  if (taken || (before && before.sshPort !== plan.sshPort))
    await (await import('../prepare/publish.js')).publish(workspace, current);
  return undefined;
}

/** Firmware that had to be padded is in the cache, and the workspace must outlive that. */
async function linkedFirmware(workspace: Workspace, arch: Arch): Promise<Firmware> {
  const { code, vars } = await requireFirmware(arch);
  if (!code.path.startsWith(`${cacheFolder()}/`)) return { code, vars };
  const path = workspace.firmwareCode;
  if ((await identityOf(path)) !== (await identityOf(code.path)))
    await linkCachedFile(code.path, path);
  return { code: { ...code, path }, vars };
}

function guestSpec(
  workspace: Workspace,
  manifest: Manifest,
  id: number,
  firmware?: Firmware,
): Omit<GuestSpec, 'arch' | 'accelerator' | 'cpus'> {
  const { settings, images, sshPort } = manifest;
  const sockets = SocketFolder.of(workspace);
  if (sockets === undefined) throw notPrepared(workspace);
  // QEMU runs in the workspace, so the plan still holds after a move.
  const local = (path: string): string => relative(workspace.root, path);
  const localIfInside = (path: string): string =>
    path.startsWith(`${workspace.qemu}/`) ? local(path) : path;
  const image = localIfInside(imageInUse(workspace, images));
  return {
    name: hostname(id),
    memoryMiB: memoryOf(manifest, id),
    firmware: firmware && {
      code: { ...firmware.code, path: localIfInside(firmware.code.path) },
      vars: local(workspace.firmwareVars(id)),
    },
    kernel: settings.image === 'lean' ? leanKernel(image, firmware !== undefined) : undefined,
    systemDisk: local(workspace.overlay(id)),
    seed: local(workspace.seedIso(id)),
    dataDisk: id === CONTROL ? undefined : local(workspace.dataDisk(id)),
    links: NETWORKS.map((network) => ({
      socket: sockets.guest(id, network),
      mac: macAddress(id, network),
    })),
    uplink:
      id === CONTROL
        ? { mac: macAddress(id, 'uplink'), open: settings.uplink, sshPort }
        : undefined,
    console: local(workspace.console(id)),
    serviceLog: local(workspace.serviceLog(id)),
    control: {
      pidFile: local(workspace.pidFile(id)),
      qmp: sockets.guest(id, 'qmp'),
      agent: sockets.guest(id, 'agent'),
    },
  };
}

/** Of each guest. */
export function cpusOf({ settings }: Pick<Manifest, 'settings'>, accelerator: string): number {
  return settings.cpus ?? (accelerator === 'tcg' ? 1 : 2);
}

/** In MiB. */
export function memoryOf(
  { settings, service }: Pick<Manifest, 'settings' | 'service'>,
  id: number,
): number {
  const lean = (id === CONTROL ? undefined : service.memoryMiB) ?? 256;
  return settings.memory ?? (settings.image === 'lean' ? lean : lean + 768);
}
