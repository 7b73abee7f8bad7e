import { Command } from 'commander';
import { packageVersion } from '../util/locations.js';
import { printable } from '../util/printable.js';
import { addCapture } from './commands/capture.js';
import { addCheckClient } from './commands/check-client.js';
import { addCheck } from './commands/check.js';
import { addCompletion } from './commands/completion.js';
import { addControl } from './commands/control.js';
import { addCp } from './commands/cp.js';
import { addDoctor } from './commands/doctor.js';
import { addFault } from './commands/fault.js';
import { addForward } from './commands/forward.js';
import { addHunt } from './commands/hunt.js';
import { addImage } from './commands/image.js';
import { addInit } from './commands/init.js';
import { addKubernetes } from './commands/kubernetes.js';
import { addKubevirt } from './commands/kubevirt.js';
import { addLifecycle } from './commands/lifecycle.js';
import { addLogs } from './commands/logs.js';
import { addRun } from './commands/run.js';
import { addSnapshot } from './commands/snapshot.js';
import { addSsh } from './commands/ssh.js';
import { addStatus } from './commands/status.js';
import { addTimeline } from './commands/timeline.js';
import { enableDebugging, PROGRAM, withExamples } from './common.js';

const GROUPS: Record<string, ((program: Command) => void)[]> = {
  'The cluster:': [addLifecycle, addStatus, addSnapshot],
  'Faults and verdicts:': [
    addFault,
    addControl,
    addTimeline,
    addCapture,
    addRun,
    addHunt,
    addKubernetes,
    addKubevirt,
    addCheck,
    addCheckClient,
  ],
  'Reaching the guests:': [addSsh, addCp, addLogs, addForward],
  'This host:': [addInit, addDoctor, addImage, addCompletion],
};

export function buildProgram(): Command {
  const program = new Command(PROGRAM)
    .description('A cluster of QEMU guests for breaking replicated services, with no root.')
    .version(packageVersion())
    .option('--debug', 'log every QMP, agent, SSH and tool call, and the stack of a failure')
    .on('option:debug', enableDebugging)
    .configureOutput({ writeErr: (text) => process.stderr.write(printable(text)) })
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of commands) add(program);
  }
  return withExamples(program, [
    'up --profile etcd',
    'fault partition leader followers --for 30s',
    'run --workload register --faults partition,power-off --fail-on-findings',
    'hunt --workload register --budget 30m',
    'stop',
  ]);
}
