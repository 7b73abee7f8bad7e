import { ANY_FILE } from '../../cluster/faults/file-damage.js';
import type { FaultRequest } from '../../cluster/faults/table.js';
import { resolveTarget, type TargetContext } from '../../cluster/faults/targets.js';
import { readManifest } from '../../cluster/prepare/manifest.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { guestName } from '../../machines/workspace/topology.js';
import { TestbedError } from '../../util/errors.js';
import { pick, seededRandom } from '../../util/random.js';
import type { Bed } from '../bed.js';

/** The request, with a file of its first target in place of `ANY_FILE`. */
export async function withFile(
  request: FaultRequest,
  bed: Pick<Bed, 'workspace' | 'guest'>,
  context: TargetContext,
): Promise<FaultRequest> {
  if (!('path' in request) || request.path !== ANY_FILE) return request;
  const [replica = 1] = resolveTarget(request.target, context);
  const { service } = await readManifest(new Workspace(bed.workspace));
  const folder = service.replicas[replica - 1]?.dataFolder ?? '';
  const least = 'bytes' in request ? request.bytes : (request.offset ?? 0) + 1;
  const find = ['sudo', 'find', folder, '-type', 'f', '-size', `+${least - 1}c`];
  const { stdout } = await bed.guest(replica).exec(find, { timeout: '20s' });
  const files = stdout.split('\n').filter((line) => line.startsWith(`${folder}/`));
  if (files.length === 0) {
    const message = `The data folder of ${guestName(replica)} has no file of ${least} bytes or more.`;
    throw new TestbedError('fault', message, 'Let the load run for longer first.');
  }
  return {
    ...request,
    path: pick(files.sort(), seededRandom(context.seed)).slice(folder.length + 1),
  };
}
