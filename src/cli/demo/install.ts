import { createInterface } from 'node:readline/promises';
import { execa } from 'execa';
import { doctor, type Diagnosis } from '../../cluster/doctor/doctor.js';
import { prerequisiteError, TestbedError } from '../../util/errors.js';
import { commandLine } from '../../util/shell.js';

/** Installs the packages that this host lacks, saying so, and asking first if that takes sudo. */
export async function installMissingPackages(): Promise<void> {
  let diagnosis = await doctor();
  const { install } = diagnosis;
  if (install !== undefined) {
    const apt = install.indexOf('apt-get');
    const update = apt === -1 ? undefined : [...install.slice(0, apt + 1), 'update'];
    const commands = [update, install].flatMap((words) => (words ? `  ${commandLine(words)}` : []));
    console.error(
      `This host lacks some packages. These commands install them:\n${commands.join('\n')}`,
    );
    if (install[0] === 'sudo' && !(await agrees())) throw refusal(diagnosis);
    // One source that cannot be reached fails the update, and need not matter to the install.
    if (update) {
      await run(update);
      // Only now may apt know that its QEMU is too old.
      diagnosis = await doctor();
      if (!diagnosis.ok && diagnosis.install === undefined) throw refusal(diagnosis);
    }
    await run(install);
    diagnosis = await doctor();
  }
  if (!diagnosis.ok) throw refusal(diagnosis);
}

async function agrees(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  try {
    return /^y(es)?$/i.test((await terminal.question('Run them with sudo? [y/N] ')).trim());
  } finally {
    terminal.close();
  }
}

async function run([program = '', ...args]: string[]): Promise<void> {
  await execa(program, args, { stdio: ['inherit', 2, 2], reject: false });
}

function refusal({ findings }: Diagnosis): TestbedError {
  const failed = findings.filter(({ outcome }) => outcome === 'failed');
  const fixes = failed.flatMap(({ fix }) => fix ?? []);
  return prerequisiteError(failed.map(({ detail }) => detail).join('\n'), fixes.join('\n'));
}
