import { appendFileSync } from 'node:fs';
import { ignored } from '../../util/debug.js';
import { tailOf } from '../../util/tail.js';
import { lastLines } from '../../util/tools.js';

const MARK = '--- testbed: the guest starts here ---';
const BOOT_FAILURE =
  /testbed: boot failed: .*|Kernel panic.*|UEFI Interactive Shell|No bootable option/;

/** QEMU appends to a guest's console file, so each launch and each reboot is marked in it. */
export function markConsole(path: string): void {
  try {
    appendFileSync(path, `\n${MARK}\n`, { mode: 0o600 });
  } catch (error) {
    ignored(`marking ${path}`)(error);
  }
}

/** The line of a console that shows the guest's last boot to have failed, if there is one. */
export async function bootFailure(path: string): Promise<string | undefined> {
  return BOOT_FAILURE.exec(await consoleTail(path, 100))?.[0];
}

/** The last lines of a console, without any from before the guest last started. */
export async function consoleTail(path: string, lines: number): Promise<string> {
  const sinceStart = (await tailOf(path, lines + 1)).split(MARK).at(-1) ?? '';
  return lastLines(sinceStart.replace(/^\n/, ''), lines);
}
