import { readFile, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import * as z from 'zod';
import { checkRunsInGuest } from '../../../machines/images/binary-check.js';
import type { Arch } from '../../../util/arch.js';
import { inputError } from '../../../util/errors.js';
import { readRange, unlessMissing } from '../../../util/files.js';

export const CLIENT_HINT = 'Correct the client. docs/clients.md describes how to write one.';

/** A client of the user's: a module if the path ends in .js, .mjs or .cjs, or else a program. */
export interface ClientSpec {
  path: string;
  /** Where a program runs. On the control guest unless given. */
  on?: 'control' | 'replica';
  args?: readonly string[];
}

export interface ClientOptions {
  /** The path of a client module or program, in place of the profile's client. */
  client?: string;
  /** Where a client program runs. On the control guest, unless this or the profile says otherwise. */
  clientOn?: ClientSpec['on'];
  /** The arguments of the client. */
  clientArg?: readonly string[];
}

const optionsSchema = z.object({
  client: z.string().min(1).optional(),
  clientOn: z.enum(['control', 'replica']).optional(),
  clientArg: z.array(z.string()).optional(),
});

const MAX_PROGRAM_BYTES = 512 * 2 ** 20;

export function isModule(path: string): boolean {
  return /\.[cm]?js$/.test(path);
}

/** The client that was given, or else the profile's, if there is either. */
export async function chooseClient(
  given: ClientOptions,
  ofProfile: ClientSpec | undefined,
): Promise<Required<ClientSpec> | undefined> {
  const { data, error } = optionsSchema.safeParse(given);
  if (error) {
    const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
    const hint = 'Give the path of a file. A program runs on control or on replica.';
    throw inputError(`The client is not valid. ${problems.join('; ')}.`, hint);
  }
  const base: ClientSpec | undefined =
    data.client === undefined ? ofProfile : { path: resolve(data.client) };
  if (base === undefined) {
    if (data.clientOn === undefined && data.clientArg === undefined) return undefined;
    const message = 'A client was given a guest or arguments, and the profile names no client.';
    throw inputError(message, 'Name one with --client.');
  }
  const { path } = base;
  const on = data.clientOn ?? base.on ?? 'control';
  const args = data.clientArg ?? base.args ?? [];
  const stats = await unlessMissing(stat(path));
  if (!stats?.isFile()) {
    const message = `The client ${path} ${stats ? 'is not a file' : 'does not exist'}.`;
    throw inputError(message, 'Check the path. `init --client` writes a starter.');
  }
  if (/^(fffe|feff)$/.test((await readRange(path, 0, 2)).toString('hex'))) {
    throw inputError(`The client ${path} is in UTF-16.`, 'Save it as UTF-8.');
  }
  if (on === 'replica' && isModule(path)) {
    const message = `The client ${path} is a module, which runs on the host and not on a replica.`;
    throw inputError(message, 'Leave out where it runs, or write it as a program.');
  }
  return { path, on, args };
}

/** Read once, so that an edit during a run changes nothing. Refuses what no guest could start. */
export async function readProgram(path: string, arch: Arch): Promise<Buffer> {
  await checkRunsInGuest(path, { arch });
  if ((await stat(path)).size > MAX_PROGRAM_BYTES) {
    const message = `The client ${path} is larger than ${MAX_PROGRAM_BYTES / 2 ** 20} MiB.`;
    throw inputError(message, 'Strip it of its debugging symbols.');
  }
  const content = await readFile(path);
  const start = content.toString('latin1', 0, 4);
  if (start.startsWith('#!') || start === '\x7fELF') return content;
  throw inputError(
    `The client ${path} is neither a Linux binary nor a script with a #! line.`,
    'Compile it, or begin it with a line such as #!/usr/bin/env python3. A module ends in .js, .mjs or .cjs.',
  );
}
