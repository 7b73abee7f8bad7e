import { defaultCloudImageUrl } from '../../machines/images/cloud.js';
import { writeSshConfig } from '../../machines/ssh/config.js';
import { formatLayout } from '../../machines/workspace/layout.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { writeAtomically } from '../../util/files.js';
import { unnamedBinaryOf } from './binaries.js';
import { baseImagePath, portInUse } from './info.js';
import { manifestFile, type Manifest } from './manifest.js';

/** Writes the files through which others find the workspace, and last the manifest. */
export async function publish(workspace: Workspace, manifest: Manifest): Promise<void> {
  const { settings } = manifest;
  const sshPort = await portInUse(workspace, manifest);
  const layout = {
    workspace_root: workspace.root,
    arch: settings.arch,
    base_image_url: settings.baseImageUrl ?? defaultCloudImageUrl(settings.arch),
    base_image_path: baseImagePath(manifest),
    local_cluster_binary_path: unnamedBinaryOf(settings),
  };
  await Promise.all([
    writeAtomically(
      workspace.layout,
      formatLayout(layout, { profile: manifest.service.name, ssh_port: sshPort }),
    ),
    writeSshConfig(workspace, { replicas: settings.replicas, sshPort }),
  ]);
  await manifestFile(workspace).write(manifest);
}
