import { copiesOf, type Workspace } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import { flushFolder } from '../../util/flush.js';
import type { Context } from '../../util/progress.js';
import { changing } from '../prepare/manifest.js';
import { INITIAL } from '../snapshots/store.js';
import { killAll, stop, type StopSettings } from './stop.js';
import { discardIfUnkeyed } from './unkeyed.js';

/** The user's `stop`, after which the disks may be changed and the host turned off. */
export function shutDown(
  workspace: Workspace,
  settings: StopSettings,
  context: Context,
): Promise<void> {
  return changing(workspace, 'stop', context, async () => {
    await stop(workspace, settings, context);
    // Their data is never used again, so they need no shutdown.
    for (const copy of await copiesOf(workspace)) await killAll(copy);
    await discardIfUnkeyed(workspace);
    await flushFolder(workspace.snapshot(INITIAL)).catch(
      ignored('flushing the snapshot for reset'),
    );
  });
}
