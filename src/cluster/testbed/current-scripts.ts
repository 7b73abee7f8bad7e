import { launchPlanFile } from '../../machines/guests/launch-plan.js';
import { isRunning } from '../../machines/guests/processes.js';
import { scriptsDigest } from '../../machines/seed/scripts.js';
import type { Abortable, Scope } from './guest.js';

/** Installs this release's scripts in any running guest that still has another's. */
export function ensureCurrentScripts(scope: Scope, options: Abortable): Promise<void> {
  const { workspace } = scope;
  return scope.run(options, async (context) => {
    const plan = await launchPlanFile(workspace).read();
    if (plan === undefined || plan.fit.scripts === scriptsDigest() || !isRunning(workspace)) return;
    await (await import('../lifecycle/scripts.js')).updateResumedGuests(workspace, context);
  });
}
