import type { Command } from 'commander';
import type { SnapshotInfo } from '../../cluster/lifecycle/snapshots.js';
import {
  JSON_OPTION,
  open,
  plainCommand,
  TIMEOUT_OPTION,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { formatBytes, print, show, table } from '../print.js';

export function addSnapshot(program: Command): void {
  const snapshot = plainCommand(program, 'snapshot', 'save the whole cluster, and go back to it', [
    'snapshot save loaded',
    'snapshot restore loaded',
  ]);

  workspaceCommand(
    snapshot,
    'save <name>',
    'save memory, disks and faults of all guests, as one cut',
  ).action(async (name: string, options: CommonOptions) => {
    await (await open(options)).snapshot.save(name);
    print(`snapshot ${name} saved`);
  });

  workspaceCommand(
    snapshot,
    'restore <name>',
    'replace the cluster, running or stopped, with a snapshot',
  )
    .option(...TIMEOUT_OPTION)
    .action(async (name: string, options: CommonOptions & { timeout?: string }) => {
      await (await open(options)).snapshot.restore(name, options);
      print(`snapshot ${name} restored`);
    });

  workspaceCommand(snapshot, 'delete <name>', 'remove a snapshot').action(
    async (name: string, options: CommonOptions) => {
      await (await open(options)).snapshot.delete(name);
      print(`snapshot ${name} deleted`);
    },
  );

  workspaceCommand(snapshot, 'list', 'show the snapshots')
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions) => {
      const heading = ['NAME', 'CREATED', 'MEMORY', 'QEMU', 'FAULTS'];
      const snapshots = await (await open(options)).snapshot.list();
      show(options, snapshots, (all) => table(heading, all.map(rowOf), 'no snapshots'));
    });
}

function rowOf({ name, created, bytes, qemu, accelerator, faults }: SnapshotInfo): string[] {
  return [name, created, formatBytes(bytes), `${qemu} ${accelerator}`, faults.join('; ') || '-'];
}
