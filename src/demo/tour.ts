import { paint } from '../cli/colour.js';
import { interrupted, openOptions } from '../cli/common.js';
import { print } from '../cli/print.js';
import { showVerdict } from '../cli/verdict.js';
import { TestbedError } from '../host/errors.js';
import { waitFor } from '../host/wait.js';
import { runWorkload, Testbed, type ExecResult, type Guest } from '../index.js';

const WORKSPACE = '.testbed-demo';

/** Boots etcd, breaks it, and shows what it does. */
export async function tour(): Promise<void> {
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
    await showVerdict({}, result, { ...result.counts, report: result.report });
  } finally {
    await bed.stop();
  }
}

async function isolateTheLeader(bed: Testbed, signal: AbortSignal): Promise<void> {
  const etcdctl = (guest: Guest, ...words: string[]): Promise<ExecResult> =>
    guest.exec(['etcdctl', ...words], { signal, reject: false });
  const until = <T>(what: string, attempt: () => Promise<T | undefined | false>): Promise<T> => {
    const onTimeout = (): Error =>
      new TestbedError(
        'timeout',
        `The demo gave up waiting for ${what}.`,
        `See \`npx . logs 1 --workspace ${WORKSPACE} --console\`.`,
      );
    return waitFor(attempt, { timeoutMs: 120_000, intervalMs: 500, signal, onTimeout });
  };
  const write = (guest: Guest, value: string): Promise<true> =>
    until('a write', async () => (await etcdctl(guest, 'put', 'colour', value)).exitCode === 0);

  const old = bed.guest(await until('a leader', async () => (await bed.leaders())[0]));
  await write(bed.control, 'blue');
  print(`  ${old.name} leads. Wrote colour=blue.`);

  heading(`control -- isolate ${old.id}`);
  print(`  ${(await bed.control.run(['isolate', old.id])).stdout.trim()}`);
  const heir = bed.guest(
    await until('a new leader', async () => (await bed.leaders()).find((id) => id !== old.id)),
  );
  await write(heir, 'green');
  print(`  ${heir.name} is the new leader, and accepted colour=green.`);
  const refused = await etcdctl(old, '--command-timeout=3s', 'put', 'colour', 'red');
  if (refused.exitCode === 0)
    throw new TestbedError(
      'guest',
      `${old.name} took a write while isolated.`,
      'Please report this.',
    );
  print(`  ${old.name} refused colour=red: ${refused.stderr.trim().split('\n').at(-1)}`);

  heading(`control -- heal ${old.id}`);
  print(`  ${(await bed.control.run(['heal', old.id])).stdout.trim()}`);
  const ownCopy = async (): Promise<string | false> => {
    const value = (
      await etcdctl(old, 'get', 'colour', '--consistency=s', '--print-value-only')
    ).stdout.trim();
    return value !== 'blue' && value !== '' && value;
  };
  print(
    `  ${old.name} has caught up: its own copy says colour=${await until('it to catch up', ownCopy)}.`,
  );
}

function heading(text: string): void {
  print('', paint(process.stdout, 'bold', text));
}
