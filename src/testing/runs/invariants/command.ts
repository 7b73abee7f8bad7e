import { readFileSync } from 'node:fs';
import type { ExecResult } from '../../../cluster/access/exec.js';
import { TestbedError } from '../../../util/errors.js';
import { packageFile } from '../../../util/locations.js';
import { shortText } from '../../../util/printable.js';
import { formatDuration } from '../../../util/quantities.js';
import type { LoadContext } from '../caller.js';

/** How dash, bash and sudo report a missing program. A pipeline or sudo may hide that from the status. */
const NOT_FOUND = /^(?:\S*sh|sudo): .*: (?:command )?not found$/m;

/** Runs a digest or a check on a replica. It throws if that did not run to its end. */
export async function runOnReplica(
  { bed, plan }: LoadContext,
  kind: 'digest' | 'check',
  commands: readonly string[],
  replica: number,
  signal: AbortSignal | undefined,
): Promise<ExecResult> {
  const wrapper = readFileSync(packageFile('templates', 'ssh', 'invariant.sh'), 'utf8');
  const words = [
    kind,
    plan.invariants.dataFolders[replica - 1] ?? '/',
    commands[replica - 1] ?? '',
  ];
  const options = { signal, timeout: plan.recoveryMs, reject: false };
  const result = await bed
    .guest(replica)
    .exec(['sh', '-c', wrapper, 'sh', ...words], options)
    .catch((error: unknown) => {
      // Its own message would quote the whole wrapper.
      throw error instanceof TestbedError && error.code === 'timeout'
        ? tooSlow(plan.recoveryMs)
        : error;
    });
  const [missing] = NOT_FOUND.exec(result.stderr) ?? [];
  if (missing !== undefined) throw new Error(`A program is missing: ${shortText(missing)}`);
  return result;
}

export function tooSlow(limitMs: number): Error {
  return new Error(`It did not end within ${formatDuration(limitMs)}, the recovery timeout.`);
}

export function exitError({ exitCode, stdout, stderr }: ExecResult): Error {
  const lastLine = (stderr.trim() || stdout.trim()).split('\n').at(-1);
  return new Error(`It exited with ${exitCode}${lastLine ? `: ${shortText(lastLine)}` : '.'}`);
}
