import { writeAtomically } from '../../util/files.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { helperImage } from './helper.js';
import { helperName, type Lane } from './lane.js';
import type { Machine } from './machines.js';

/** Writes kubevirt-testbed-layout.txt, as `allocdb-jepsen capture-kubevirt-layout` would. */
export function writeLaneLayout(lane: Lane, machines: Machine[]): Promise<void> {
  const { workspace } = lane;
  const values: Record<string, string | undefined> = {
    version: '1',
    workspace_root: workspace.root,
    kubeconfig_path: lane.kubeconfig,
    namespace: lane.namespace,
    helper_pod_name: helperName(lane),
    helper_image: helperImage(lane),
    helper_stage_dir: '/tmp/allocdb-stage',
    ssh_private_key_path: workspace.userKey,
  };
  for (const { id, name, address } of machines) {
    const guest = id === CONTROL ? 'control' : `replica.${id}`;
    values[`${guest}.name`] = name;
    values[`${guest}.addr`] = address;
  }
  const lines = Object.entries(values).flatMap(([key, value]) =>
    value ? `${key}=${value}\n` : [],
  );
  return writeAtomically(workspace.layout, lines.join(''), 0o644);
}
