// What a kubelet would make of the manifests that `kubernetes job` prints.
import { chmodSync, mkdirSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { put } from './bare-host.js';

/** The printed objects, by their kinds. */
export function byKind(text) {
  const objects = parseAllDocuments(text).map((document) => document.toJS());
  return Object.fromEntries(objects.map((object) => [object.kind, object]));
}

export const podOf = (owner) => owner.spec.template.spec;
export const containerOf = (owner) => podOf(owner).containers[0];

/** Makes the volumes of a new pod of `owner` in `folder`, and lists its mounts. A claim outlasts it. */
export function mountsOf(objects, owner, folder) {
  const own = mkdtempSync(join(folder, 'pod-'));
  const sourceOf = ({ name, persistentVolumeClaim, configMap }) => {
    const path = persistentVolumeClaim
      ? join(folder, persistentVolumeClaim.claimName)
      : join(own, name);
    mkdirSync(path, { recursive: true });
    chmodSync(path, 0o777);
    if (configMap?.name !== objects.ConfigMap.metadata.name) return path;
    const { data, binaryData = {} } = objects.ConfigMap;
    const mode = configMap.defaultMode;
    for (const [key, text] of Object.entries(data)) put(join(path, key), text, mode);
    for (const [key, text] of Object.entries(binaryData))
      put(join(path, key), Buffer.from(text, 'base64'), mode);
    return path;
  };
  const sources = new Map(podOf(owner).volumes.map((volume) => [volume.name, sourceOf(volume)]));
  return containerOf(owner).volumeMounts.map(({ name, subPath = '', mountPath, readOnly }) => ({
    source: join(sources.get(name), subPath),
    target: mountPath,
    readOnly,
  }));
}

/** The arguments of `podman` that run a pod of `owner` with no network, up to its image. */
export function podmanRun(objects, owner, folder, moreEnv = []) {
  const { runAsUser, runAsGroup } = podOf(owner).securityContext;
  const { image, env, workingDir = '/', resources, securityContext } = containerOf(owner);
  const { readOnlyRootFilesystem, allowPrivilegeEscalation, capabilities } = securityContext;
  return [
    'run',
    '--rm',
    '--pull=never',
    '--network=none',
    '--entrypoint=',
    `--user=${runAsUser}:${runAsGroup}`,
    `--workdir=${workingDir}`,
    `--read-only=${readOnlyRootFilesystem}`,
    '--read-only-tmpfs=false',
    `--security-opt=no-new-privileges=${!allowPrivilegeEscalation}`,
    `--cap-drop=${capabilities.drop}`,
    `--memory=${resources.limits.memory.replace(/Mi$/, 'm')}`,
    ...mountsOf(objects, owner, folder).map(
      ({ source, target, readOnly }) => `--volume=${source}:${target}:${readOnly ? 'ro' : 'rw'}`,
    ),
    ...[...env, ...moreEnv].map(({ name, value }) => `--env=${name}=${value}`),
    image,
  ];
}

/** Whether the Job starts another pod after one that ended so. The first rule that matches decides. */
export function isRetried(job, exitCode, conditions = []) {
  const rule = job.spec.podFailurePolicy.rules.find(
    ({ onExitCodes, onPodConditions }) =>
      onExitCodes?.values.includes(exitCode) ||
      onPodConditions?.some(({ type }) => conditions.includes(type)),
  );
  return exitCode !== 0 && rule?.action !== 'FailIndex';
}
