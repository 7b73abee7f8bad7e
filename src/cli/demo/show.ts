import { runWorkload, Testbed, type ExecResult, type Guest } from '../../index.js';
import { guestError } from '../../util/errors.js';
import { paint } from '../colour.js';
import { showRun } from '../commands/run.js';
import { interrupted, openOptions } from '../common.js';
import { print } from '../print.js';

const WORKSPACE = '.testbed-demo';

/** Boots etcd, breaks it, and shows what it does. */
export async function showDemo(): Promise<void> {
  const signal = interrupted();
  const options = { ...openOptions({ workspace: WORKSPACE }), signal: undefined };
  heading('Three etcd replicas and a control guest');
  const bed = Testbed.open(options);
  await bed.destroy();
  await Testbed.prepare({ ...options, signal, profile: 'etcd', sshPort: 'auto' });
  try {
    await bed.start({ signal });
    await isolateTheLeader(bed, signal);
    heading('Five clients under partitions, checked for linearizability');
    const result = await runWorkload(bed, {
      workload: 'register',
      faults: ['partition'],
      duration: '20s',
      signal,
    });
    await showRun({ failOnFindings: true }, result);
  } finally {
    await bed.stop();
  }
}

async function isolateTheLeader(bed: Testbed, signal: AbortSignal): Promise<void> {
  const write = (guest: Guest, value: string): Promise<ExecResult> =>
    guest.waitUntilSucceeds(['etcdctl', 'put', 'colour', value], { signal });

  const old = await bed.waitForLeader({ signal });
  await write(bed.control, 'blue');
  print(`  ${old.name} leads. Wrote colour=blue.`);

  heading(`control -- isolate ${old.id}`);
  print(`  ${(await bed.control.run(['isolate', old.id])).stdout.trim()}`);
  const successor = await bed.waitForLeader({ otherThan: old, signal });
  await write(successor, 'green');
  print(`  ${successor.name} is the new leader, and accepted colour=green.`);
  const refused = await old.exec('etcdctl --command-timeout=3s put colour red', {
    signal,
    reject: false,
  });
  if (refused.exitCode === 0)
    throw guestError(`${old.name} took a write while isolated.`, 'Please report this.');
  print(`  ${old.name} refused colour=red: ${refused.stderr.trim().split('\n').at(-1)}`);

  heading(`control -- heal ${old.id}`);
  print(`  ${(await bed.control.run(['heal', old.id])).stdout.trim()}`);
  const ownCopy = 'etcdctl get colour --consistency=s --print-value-only | grep -vx blue';
  const { stdout } = await old.waitUntilSucceeds(ownCopy, { signal });
  print(`  ${old.name} has caught up: its own copy says colour=${stdout.trim()}.`);
}

function heading(text: string): void {
  print('', paint(process.stdout, 'bold', text));
}
