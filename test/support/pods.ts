// What a kubelet would make of the manifests that `kubernetes job` prints.
import { chmodSync, mkdirSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { packageFile } from '../../src/host/locations.js';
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
    for (const [key, text] of Object.entries(data)) put(join(path, key), text);
    for (const [key, text] of Object.entries(binaryData))
      put(join(path, key), Buffer.from(text, 'base64'));
    return path;
  };
  const sources = new Map(podOf(owner).volumes.map((volume) => [volume.name, sourceOf(volume)]));
  return containerOf(owner).volumeMounts.map(({ name, subPath = '', mountPath, readOnly }) => ({
    source: join(sources.get(name), subPath),
    target: mountPath,
    readOnly,
  }));
}

/** The words that start a pod of `owner` in the root file system `root`, less its command. */
export function enterPod(root, objects, owner, folder, more = []) {
  const { runAsUser, runAsGroup } = podOf(owner).securityContext;
  const { env, workingDir = '/' } = containerOf(owner);
  return [
    ...['sh', packageFile('test', 'support', 'pod.sh'), root, mkdtempSync(join(folder, 'root-'))],
    ...[`${runAsUser}:${runAsGroup}`, workingDir],
    ...mountsOf(objects, owner, folder).flatMap(({ source, target, readOnly }) => [
      ...[source, target, readOnly ? 'ro' : 'rw'],
    ]),
    ...['--', ...[...env, ...more].map(({ name, value }) => `${name}=${value}`)],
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
