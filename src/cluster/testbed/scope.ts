import { launchPlanFile } from '../../machines/guests/launch-plan.js';
import { isRunning } from '../../machines/guests/processes.js';
import { scriptsDigest } from '../../machines/seed/scripts.js';
import { Workspace } from '../../machines/workspace/paths.js';
import type { Context } from '../../util/progress.js';

/** Options of a call that can be aborted. */
export interface Abortable {
  signal?: AbortSignal;
}

/** What a testbed shares with its guests and its faults: its workspace, and a way to run one operation. */
export interface Scope {
  workspace: Workspace;
  /** Joins the call's signal to the testbed's, and turns system errors into typed ones. */
  run<T>(
    options: Abortable,
    work: (workspace: Workspace, context: Context) => Promise<T>,
  ): Promise<T>;
}

/** Installs this release's scripts in any running guest that still has another's. */
export function ensureCurrentScripts(scope: Scope, options: Abortable): Promise<void> {
  return scope.run(options, async (workspace, context) => {
    const plan = await launchPlanFile(workspace).read();
    if (plan === undefined || plan.fit.scripts === scriptsDigest() || !isRunning(workspace)) return;
    await (await import('../lifecycle/scripts.js')).updateResumedGuests(workspace, context);
  });
}
