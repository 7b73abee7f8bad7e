import { binariesOf, unnamedBinaryOf } from '../../cluster/prepare/binaries.js';
import { rememberParameters } from '../../cluster/prepare/settings.js';
import { pathOf } from '../../cluster/prepare/validate.js';
import { loadService } from '../../machines/profiles/load.js';
import type { Service } from '../../machines/profiles/service.js';
import { ensureKeyPair } from '../../machines/ssh/keys.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { inputError, stateError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { step, warn } from '../../util/progress.js';
import { parseDuration } from '../../util/quantities.js';
import { allEnded } from '../../util/wait.js';
import { checkCluster, guestVerb, waitForReplica } from './health.js';
import { ensureHelper } from './helper.js';
import { waitForGuests } from './inspect.js';
import { expectTools, type Session } from './kubectl.js';
import { readLane, REPLICAS, saveLane, withLane, type Lane } from './lane.js';
import { writeLaneLayout } from './layout.js';
import { waitForMachines, type Machine } from './machines.js';
import { lanePayload, packPayload } from './payload.js';
import { runIn, scriptWords } from './ssh.js';
import type { KubevirtBootstrapOptions, KubevirtLane } from './types.js';

/** Installs AllocDB on a lane's VMs at the addresses that they have now, and waits for health. */
export async function kubevirtBootstrap(options: KubevirtBootstrapOptions): Promise<KubevirtLane> {
  const { signal, onProgress, clean = false } = options;
  const timeoutMs = parseDuration(options.timeout ?? '20m', 'duration for --timeout');
  await expectKey(await readLane(options));
  expectTools();
  return withLane(options, 'kubevirt bootstrap', async (earlier) => {
    const lane = await withOptions(earlier, options);
    const { workspace, set } = lane;
    const binary = unnamedBinaryOf(lane);
    const request = { profile: 'allocdb', replicas: REPLICAS, binaries: binariesOf(lane) };
    const service = await loadService({ ...request, set, unset: options.unset });
    if (set !== undefined) warn(options, PARAMETERS_WARNING);
    await ensureKeyPair(workspace.userKey, `allocdb-${lane.name}`);
    await ensureKeyPair(workspace.controlKey, 'allocdb-control');

    const session = { lane, timeoutMs, signal, onProgress };
    const found = await step(session, 'Waiting for the VMs', () => waitForMachines(session));
    await step(session, 'Starting the helper pod', () => ensureHelper(session, found));
    const machines = await step(session, 'Waiting for SSH', () => waitForGuests(session, binary));
    const replicas = machines.filter(({ id }) => id !== CONTROL);
    if (!clean) warnOfLostData(session, replicas);
    lane.uids = replicas.map(({ uid }) => uid);
    await saveLane(lane);
    await step(session, 'Installing AllocDB', () => install(session, machines, service));
    await writeLaneLayout(lane, machines);
    if (clean) await step(session, 'Erasing the data', () => erase(session, replicas));
    await step(session, 'Starting AllocDB', () => start(session, machines));
    const guests = machines.map(({ name, address }) => ({ name, address }));
    const { root, layout, sshConfig } = workspace;
    return { workspace: root, layout, sshConfig, guests };
  });
}

const PARAMETERS_WARNING =
  "allocdb-jepsen's failover runs read a replica's data with AllocDB's default limits, whatever --set says.";

async function expectKey({ name, workspace }: Lane): Promise<void> {
  if (await exists(workspace.userKey)) return;
  throw stateError(
    `${workspace.root} has no key for the lane ${name}.`,
    `Give the --workspace that its manifests came from, or begin with \`allocdb-qemu-testbed kubevirt manifests ${name}\`.`,
  );
}

async function withOptions(earlier: Lane, options: KubevirtBootstrapOptions): Promise<Lane> {
  if (earlier.cleaning && !options.clean) {
    const message = 'An earlier --clean was cut short, so only some replicas may have their data.';
    throw stateError(message, 'Give --clean again.');
  }
  const { helperImage = earlier.helperImage, kubeconfig = earlier.kubeconfig } = options;
  // allocdb-jepsen puts it into YAML as it is.
  if (helperImage !== undefined && !/^\w[\w./:@-]*\w$/.test(helperImage)) {
    const message = `--helper-image cannot be ${JSON.stringify(helperImage)}.`;
    throw inputError(message, 'Give the name of an image, as NAME:TAG.');
  }
  const localClusterBin = options.localClusterBin ?? earlier.localClusterBin;
  return {
    ...earlier,
    helperImage,
    kubeconfig: kubeconfig === undefined ? undefined : await existing('--kubeconfig', kubeconfig),
    localClusterBin: await existing('--local-cluster-bin', unnamedBinaryOf({ localClusterBin })),
    set: rememberParameters(options, earlier.set),
  };
}

async function existing(flag: string, given: string): Promise<string> {
  const path = pathOf(flag, given);
  if (await exists(path)) return path;
  throw inputError(`${path} does not exist.`, `Name the file with ${flag}.`);
}

/** A VM takes its disks with it, and an empty replica among full ones would fail a run unfairly. */
function warnOfLostData(session: Session, replicas: Machine[]): void {
  const fresh = replicas.filter(({ uid }) => !session.lane.uids?.includes(uid));
  if (fresh.length === replicas.length) return;
  for (const { name } of fresh) {
    warn(session, `${name} is a new VM, without the data that the others have. Give --clean.`);
  }
}

async function install(session: Session, machines: Machine[], service: Service): Promise<void> {
  const { lane } = session;
  const words = await scriptWords('install.sh');
  await allEnded(
    machines.map(async (machine) => {
      const files = await lanePayload(lane, machines, service, machine.id);
      const input = await packPayload(lane.workspace.seedFolder(machine.id), files);
      await runIn(session, machine, { action: 'install its files', words, input });
    }),
  );
}

async function erase(session: Session, replicas: Machine[]): Promise<void> {
  await saveLane({ ...session.lane, cleaning: true });
  await allEnded(replicas.map((each) => guestVerb(session, each, 'lane-clean', 'erase its data')));
  await saveLane({ ...session.lane, cleaning: undefined });
}

async function start(session: Session, machines: Machine[]): Promise<void> {
  await allEnded(
    machines.map(async (machine) => {
      await guestVerb(session, machine, 'lane-start', 'start its service');
      if (machine.id !== CONTROL) await waitForReplica(session, machine);
    }),
  );
  for (const control of machines.filter(({ id }) => id === CONTROL)) {
    await checkCluster(session, control);
  }
}
