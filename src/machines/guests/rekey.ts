// The host's end of templates/guest/lib/rekey.sh.
import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assembleEscaped } from '../qemu/hex-listing.js';
import { authorizedKeys } from '../seed/payload.js';
import { knownHosts } from '../ssh/config.js';
import { publicKey } from '../ssh/keys.js';
import { CONTROL, guestIds } from '../workspace/topology.js';
import { resetPreparation } from './clock.js';
import type { Guests } from './interface.js';

export async function prepareRekey(guests: Guests, id: number): Promise<void> {
  const { arch } = guests.plan;
  await guests.machine(id).call(['rekey-prepare', await assembleEscaped('reseed', arch)]);
  await guests.machine(id).call(await resetPreparation(arch));
}

/** Gives a guest the keys of its workspace, and randomness that no other guest has. */
export async function rekey(guests: Guests, id: number): Promise<void> {
  const { workspace, plan } = guests;
  const texts = await Promise.all([
    readFile(join(workspace.seedFolder(id), 'payload', 'stamp'), 'utf8'),
    readFile(workspace.hostKey(id), 'utf8'),
    publicKey(workspace.hostKey(id)).then((key) => `${key}\n`),
    authorizedKeys(workspace, id).then((keys) => `${keys.join('\n')}\n`),
    knownHosts(workspace, guestIds(plan.replicas)),
    ...(id === CONTROL ? [readFile(workspace.controlKey, 'utf8')] : []),
  ]);
  const escaped = [randomBytes(32).toString('base64'), ...texts].map((text) =>
    text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n'),
  );
  await guests.machine(id).call(['rekey', ...escaped]);
}
