import {
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { delimiter, join } from 'node:path';
import { packageFile } from '../../src/util/locations.js';

/** No server listens there. A real kubectl that got this by mistake would stay on loopback. */
const KUBECONFIG = {
  apiVersion: 'v1',
  kind: 'Config',
  clusters: [{ name: 'test', cluster: { server: 'http://127.0.0.1:1' } }],
  contexts: [{ name: 'test', context: { cluster: 'test' } }],
  'current-context': 'test',
};

/** The cluster that stand-in/kubectl answers for, in `folder`. Change `state`, then `save`. */
export function standInCluster(folder) {
  const kubeconfig = join(folder, 'kubeconfig');
  mkdirSync(join(folder, 'bin'), { recursive: true });
  symlinkSync(
    packageFile('test', 'support', 'stand-in', 'kubectl'),
    join(folder, 'bin', 'kubectl'),
  );
  writeFileSync(kubeconfig, JSON.stringify(KUBECONFIG));
  const read = (name) =>
    existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : '';
  const cluster = {
    kubeconfig,
    env: { PATH: join(folder, 'bin') + delimiter + process.env.PATH, KUBECONFIG: kubeconfig },
    state: { objects: [] },
    save(changes = {}) {
      writeFileSync(join(folder, 'next'), JSON.stringify(Object.assign(cluster.state, changes)));
      renameSync(join(folder, 'next'), join(folder, 'cluster.json'));
    },
    calls: () => (read('calls.jsonl').match(/.+\n/g) ?? []).map((line) => JSON.parse(line)),
    pod: () => JSON.parse(read('pod.json') || 'null'),
    find: (kind, name) =>
      cluster.state.objects.find((each) => each.kind === kind && each.metadata.name === name),
    /** As `kubectl apply` would, but none of them runs yet. */
    apply(manifests) {
      const withUid = (vm) => ({ ...vm, metadata: { ...vm.metadata, uid: crypto.randomUUID() } });
      cluster.save({ objects: manifests.map(withUid) });
    },
    /** Gives a VM a running instance, in place of any that it had. */
    run(name, ...ipAddresses) {
      const kind = 'VirtualMachineInstance';
      const old = cluster.find('VirtualMachineInstance', name);
      const { namespace } = cluster.find('VirtualMachine', name).metadata;
      const interfaces = [{ ipAddress: ipAddresses[0], ipAddresses }];
      const now = { kind, metadata: { name, namespace }, status: { phase: 'Running', interfaces } };
      cluster.save({ objects: [...cluster.state.objects.filter((each) => each !== old), now] });
    },
  };
  cluster.save();
  return cluster;
}
