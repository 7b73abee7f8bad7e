import { chmod, readFile, rename, rm } from 'node:fs/promises';
import { exists, makeAtomically, writeAtomically } from '../../util/files.js';
import { quote } from '../../util/shell.js';
import { runTool } from '../../util/tools.js';

/**
 * Makes an ed25519 key pair unless there is one. ssh-keygen does it, because about one in 256 of
 * the keys that ssh2 makes is malformed.
 */
export async function ensureKeyPair(path: string, comment: string): Promise<void> {
  if (await exists(path)) {
    await chmod(path, 0o600);
    if (await exists(`${path}.pub`)) return;
    const hint = `Delete ${quote(path)}, and run the command again to get a new key.`;
    const line = await runTool('ssh-keygen', ['-y', '-P', '', '-f', path], { hint });
    return writeAtomically(`${path}.pub`, `${line}\n`);
  }
  // The private key is renamed last, so that where it exists the pair is whole.
  await makeAtomically(path, async (scratch) => {
    try {
      await runTool('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', comment, '-f', scratch]);
      await chmod(`${scratch}.pub`, 0o600);
      await rename(`${scratch}.pub`, `${path}.pub`);
    } finally {
      await rm(`${scratch}.pub`, { force: true });
    }
  });
}

/** The key's type and its base64 text, with no comment. */
export async function publicKey(path: string): Promise<string> {
  return (await readFile(`${path}.pub`, 'utf8')).trim().split(/\s+/, 2).join(' ');
}
