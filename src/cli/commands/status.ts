import type { Command } from 'commander';
import type { GuestStatus, Status } from '../../cluster/lifecycle/status.js';
import type { Testbed } from '../../cluster/testbed/testbed.js';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import { sleep } from '../../util/wait.js';
import { isTerminal, paint } from '../colour.js';
import { interrupted, JSON_OPTION, open, workspaceCommand, type CommonOptions } from '../common.js';
import { stdoutClosed } from '../output-errors.js';
import { fields, print, show, table } from '../print.js';
import { faultTable } from './fault.js';

export function addStatus(program: Command): void {
  workspaceCommand(program, 'status', 'show the guests, the replicas and the faults in force', [
    'status --json',
    'status --watch',
  ])
    .option('--watch', 'keep a table up to date, until Ctrl-C')
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & { watch?: boolean }) => {
      const bed = await open(options);
      if (options.watch) return watch(bed, options);
      const [status, control] = await Promise.all([bed.status(), controlStatus(bed)]);
      show(options, { ...status, ...control }, (all) => lines(all, control));
    });
}

interface ControlStatus {
  controlStatus?: string;
  controlStatusProblem?: string;
}

async function controlStatus(bed: Testbed): Promise<ControlStatus> {
  try {
    return { controlStatus: (await bed.control.run(['status'], { timeout: '45s' })).stdout };
  } catch (error) {
    throwIfAborted(interrupted());
    return { controlStatusProblem: messageOf(error).replace(/\s+/g, ' ') };
  }
}

function lines(status: Status, { controlStatus, controlStatusProblem }: ControlStatus): string[] {
  const { workspace, layout, arch, baseImage, guests, faults, profile } = status;
  const members = guests.flatMap(({ id, member }) => (id === 0 || member === false ? [] : id));
  return [
    ...fields({ workspace, layout, arch, base_image: baseImage }),
    ...guests.map(({ name, kind, state, pidPath, console }) =>
      fields({ guest: name, kind, state, pid_path: pidPath, console }).join(' '),
    ),
    controlStatus?.trimEnd() ?? `control_status=unavailable reason=${controlStatusProblem}`,
    ...fields({ profile }),
    ...(status.operations?.membership && status.running
      ? fields({ members: members.join(',') })
      : []),
    ...Object.entries(guests[0]?.processes ?? {}).map(([name, state]) => `helper.${name}=${state}`),
    ...guests.flatMap(({ name, pausedBy }) =>
      pausedBy ? `paused=${name} reason=${pausedBy}` : [],
    ),
    ...faults.map(({ description }) => `fault=${description}`),
  ];
}

/** On a terminal the table is redrawn in place. Elsewhere it is printed whenever it changes. */
async function watch(bed: Testbed, { json }: CommonOptions): Promise<void> {
  const live = isTerminal(process.stdout) && !json;
  let shown = '';
  try {
    while (!stdoutClosed.aborted) {
      const status = await bed.status();
      const frame = json ? JSON.stringify(status) : overview(status).join('\n');
      if (frame !== shown) {
        if (live) process.stdout.write('\x1b[H\x1b[J');
        print(live || json ? frame : `${frame}\n`);
      }
      shown = frame;
      await sleep(1000, interrupted());
    }
  } catch (error) {
    if (!interrupted().aborted) throw error;
  }
}

function overview({ profile, workspace, guests, faults, problem }: Status): string[] {
  const tint = (text: string | undefined, good: string): string =>
    text === undefined ? '-' : paint(process.stdout, text === good ? 'green' : 'red', text);
  const row = (guest: GuestStatus): string[] => {
    const { name, clusterAddress, phase, service, role = '-', leader } = guest;
    const shownRole = leader ? paint(process.stdout, 'cyan', role) : role;
    const shownService = guest.member === false ? 'no member' : tint(service, 'healthy');
    return [name, clusterAddress, tint(phase, 'ready'), shownService, shownRole];
  };
  return [
    `${profile} in ${workspace}`,
    '',
    ...table(['GUEST', 'ADDRESS', 'STATE', 'SERVICE', 'ROLE'], guests.map(row), ''),
    '',
    ...(problem === undefined ? faultTable(faults) : [problem]),
  ];
}
