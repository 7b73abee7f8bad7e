import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launchPlanFile } from '../../machines/guests/launch-plan.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { guestIds, guestName } from '../../machines/workspace/topology.js';
import type { Arch } from '../../util/arch.js';
import { messageOf, TestbedError, throwIfAborted } from '../../util/errors.js';
import { removeTree } from '../../util/files.js';
import { formatSeconds } from '../../util/format.js';
import { packageFile } from '../../util/locations.js';
import type { Context, ProgressEvent } from '../../util/progress.js';
import { commandLine } from '../../util/shell.js';
import { indent, tailOf } from '../../util/tail.js';
import { Testbed } from '../testbed/testbed.js';
import type { Finding } from './support.js';

/**
 * Takes the smallest testbed, with every setting at this host's default, through a boot, SSH and a
 * reset. The findings hold what a bug report needs, as the workspace is removed afterwards.
 */
export async function tryBoot(arch: Arch, context: Context): Promise<Finding[]> {
  const files = new Workspace(await mkdtemp(join(tmpdir(), 'testbed-doctor-')));
  const steps: string[] = [];
  const onProgress = (event: ProgressEvent): void => {
    context.onProgress?.(event);
    if (event.type === 'warning') steps.push(event.message);
    if (event.type === 'step-ended')
      steps.push(
        `${event.step}: ${event.ok ? '' : 'failed after '}${formatSeconds(event.milliseconds)}`,
      );
  };
  const options = { workspace: files.root, signal: context.signal, onProgress };
  const bed = Testbed.open(options);
  try {
    const result = await exercise(bed, options, arch).catch(async (error: unknown) => {
      throwIfAborted(context.signal);
      const fix = error instanceof TestbedError && error.code !== 'guest' ? `${error.hint}\n` : '';
      const detail = [messageOf(error), ...(await logs(files))].join('\n');
      return {
        outcome: 'failed',
        detail,
        fix: `${fix}To report it, include all of this output.`,
      } as const;
    });
    const timings = { check: 'steps', outcome: 'ok', detail: steps.join('\n') } as const;
    return [
      ...(await launchFindings(files)),
      ...(steps.length > 0 ? [timings] : []),
      { check: 'boot', ...result },
    ];
  } finally {
    await bed.destroy();
    await removeTree(files.root);
  }
}

async function exercise(
  bed: Testbed,
  options: Context & { workspace: string },
  arch: Arch,
): Promise<Omit<Finding, 'check'>> {
  const profile = packageFile('templates', 'doctor', 'idle.yaml');
  await Testbed.prepare({ ...options, profile, arch, replicas: 1, sshPort: 'auto' });
  await bed.start({ cache: false });
  const kernel = (await bed.guest(1).exec(['uname', '-srm'])).stdout.trim();
  const restores = (await bed.snapshot.list()).length > 0 && (await bed.reset()) === 'snapshot';
  const detail = `${kernel} booted and answered over SSH`;
  return restores
    ? { outcome: 'ok', detail: `${detail}, and its snapshot was restored` }
    : {
        outcome: 'warning',
        detail: `${detail}, but snapshots do not work`,
        fix: 'Try another version of QEMU.',
      };
}

async function launchFindings(files: Workspace): Promise<Finding[]> {
  const plan = await launchPlanFile(files).read();
  if (plan === undefined) return [];
  return [
    { check: 'guest', outcome: 'ok', detail: `${plan.fit.machine}; image ${plan.fit.image}` },
    { check: 'arguments', outcome: 'ok', detail: commandLine(plan.arguments[1] ?? []) },
  ];
}

async function logs(files: Workspace): Promise<string[]> {
  const paths = [
    ...guestIds(1).map((id) => [`The QEMU log of ${guestName(id)}`, files.qemuLog(id)] as const),
    ["The supervisor's log", files.supervisorLog] as const,
  ];
  const sections = paths.map(async ([heading, path]) => {
    const text = await tailOf(path, 20);
    return text === '' ? [] : [`${heading} ends:`, indent(text)];
  });
  return (await Promise.all(sections)).flat();
}
