import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { vi } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { parseMebibytes } from '../../src/util/quantities.js';
import { chooseMachine } from '../../src/machines/qemu/accelerator.js';
import { createDisk } from '../../src/machines/qemu/disks.js';
import { ensureVars, findFirmware } from '../../src/machines/qemu/firmware.js';
import { readImageHeader } from '../../src/machines/qemu/qcow2.js';
import { machineArguments } from '../../src/machines/qemu/hardware.js';
import { writeSeedFolder } from '../../src/machines/seed/build.js';
import { buildIso } from '../../src/machines/seed/iso.js';

/**
 * Does KubeVirt's part for the VMs of a stand-in cluster: each is a QEMU with the disks and the
 * cloud-init documents of its manifest, and one interface with DHCP. It has nothing else of ours.
 */
export async function laneGuests(cluster, folder, image) {
  const machine = await chooseMachine('x86_64', {});
  const firmware = await findFirmware('x86_64');
  const hosts = join(folder, 'dhcp-hosts');
  const dhcpLog = join(folder, 'dhcp.log');
  writeFileSync(hosts, '');
  const script = packageFile('test', 'support', 'pod-network.sh');
  const network = execa('unshare', ['-rn', 'sh', script, folder], { reject: false });
  const log = () => (existsSync(dhcpLog) ? readFileSync(dhcpLog, 'utf8') : '');
  await vi.waitUntil(() => network.exitCode !== null || log().includes('dhcp-hosts'), 30_000);
  if (network.exitCode !== null) throw new Error(`${(await network).stderr}${log()}`);
  const enter = ['nsenter', '--preserve-credentials', '-U', '-n', '-t', String(network.pid)];
  cluster.save({ enter });

  const vms = cluster.state.objects.filter(({ kind }) => kind === 'VirtualMachine');
  const running = new Map();
  const leases = new Map();

  async function makeVolume(vm, { dataVolume, cloudInitNoCloud }, path) {
    if (cloudInitNoCloud) {
      const { hostname } = vm.spec.template.spec;
      const metadata = { 'instance-id': vm.metadata.uid, 'local-hostname': hostname };
      await writeSeedFolder(`${path}.d`, {
        'meta-data': { content: JSON.stringify(metadata) },
        'user-data': { content: cloudInitNoCloud.userData },
        'network-config': { content: cloudInitNoCloud.networkData },
      });
      return buildIso(`${path}.d`, path);
    }
    const { spec } = vm.spec.dataVolumeTemplates.find((it) => it.metadata.name === dataVolume.name);
    const bytes = parseMebibytes(`${spec.storage.resources.requests.storage}B`) * 2 ** 20;
    const backing = { path: image, format: (await readImageHeader(image)).format };
    await createDisk(path, { bytes, backing: spec.source.blank ? undefined : backing });
  }

  /** A new pod has a new address and a new MAC address. The disks stay. */
  async function boot(index, address) {
    const vm = vms[index];
    const { name } = vm.metadata;
    const { domain, volumes } = vm.spec.template.spec;
    const hex = address.split('.').map((part) => Number(part).toString(16).padStart(2, '0'));
    const mac = `0a:58:${hex.join(':')}`;
    leases.set(index, `${mac},${address}\n`);
    writeFileSync(hosts, [...leases.values()].join(''));
    network.kill('SIGHUP');
    const vars = join(folder, `${name}.vars`);
    await ensureVars(firmware, vars);
    const args = [
      '-nodefaults',
      '-no-user-config',
      '-display',
      'none',
      '-device',
      'virtio-rng-pci',
      ...machineArguments('x86_64', machine.accelerator, machine.hardware),
      '-smp',
      domain.cpu.cores,
      '-m',
      parseMebibytes(`${domain.memory.guest}B`),
      '-drive',
      `if=pflash,format=${firmware.code.format},readonly=on,file=${firmware.code.path}`,
      '-drive',
      `if=pflash,format=raw,file=${vars}`,
      '-serial',
      `file:${join(folder, `${name}-console.log`)}`,
      '-netdev',
      `tap,id=pod,ifname=tap${index},script=no,downscript=no`,
      '-device',
      `virtio-net-pci,netdev=pod,mac=${mac},romfile=`,
    ];
    for (const { name: id, serial, bootOrder } of domain.devices.disks) {
      const volume = volumes.find((each) => each.name === id);
      const path = join(folder, `${name}-${id}`);
      if (!existsSync(path)) await makeVolume(vm, volume, path);
      const more =
        (serial ? `,serial=${serial}` : '') + (bootOrder ? `,bootindex=${bootOrder}` : '');
      args.push(
        '-drive',
        `if=none,id=${id},format=${volume.dataVolume ? 'qcow2' : 'raw'},file=${path}`,
      );
      args.push('-device', `virtio-blk-pci,drive=${id}${more}`);
    }
    const words = [...enter.slice(1), 'qemu-system-x86_64', ...args.map(String)];
    running.set(index, execa(enter[0], words, { reject: false, stderr: 'inherit' }));
    cluster.run(name, address);
  }

  const kill = (child) => (child.kill('SIGKILL'), child);
  return {
    boot,
    cutPower: (index) => kill(running.get(index)),
    close: () => Promise.all([...running.values(), network].map(kill)),
  };
}
