import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { kubevirtBootstrap, kubevirtManifests } from '../../src/index.js';
import { tinyElf } from '../machines/images/tiny-elf.js';
import { standInCluster } from './kubernetes-stand-in.js';
import { scriptedGuest } from './lane-ssh.js';
import { scratchFolder } from './scratch.js';

export const NAMES = ['control', 'replica-1', 'replica-2', 'replica-3'].map(
  (it) => `allocdb-a-${it}`,
);
/** Two are addresses that other guests have in a testbed. */
export const ADDRESSES = ['10.244.0.5', '172.31.1.12', '172.31.0.11', '10.244.3.9'];

/** Four running VMs. Their paths have characters that mean something to ssh and to shells. */
export async function standInLane() {
  onTestFinished(() => void vi.unstubAllEnvs());
  const folder = join(scratchFolder(), `a b'$%h`);
  const workspace = join(folder, 'lane');
  const binary = join(folder, 'allocdb');
  const cluster = standInCluster(join(folder, 'cluster'));
  for (const [name, value] of Object.entries(cluster.env)) vi.stubEnv(name, value);
  writeFileSync(binary, tinyElf());
  cluster.apply(await kubevirtManifests({ lane: 'a', workspace, namespace: 'gate' }));
  NAMES.forEach((name, id) => cluster.run(name, ADDRESSES[id]));
  cluster.save({ ports: {} });
  const usual = { lane: 'a', workspace, localClusterBin: binary, kubeconfig: cluster.kubeconfig };
  const bootstrap = (options = {}) => kubevirtBootstrap({ ...usual, ...options });
  const failure = (options?) =>
    bootstrap(options).then(
      () => expect.unreachable(),
      ({ code, message, hint }) => `${code}: ${message} ${hint}`,
    );
  let keys = 0;
  const serve = async (address) => {
    const guest = await scriptedGuest(address, join(folder, `host-key-${keys++}`));
    cluster.save({ ports: { ...cluster.state.ports, [address]: guest.port } });
    return guest;
  };
  const serveAll = () => Promise.all(ADDRESSES.map(serve));
  return { folder, workspace, binary, cluster, bootstrap, failure, serve, serveAll };
}
