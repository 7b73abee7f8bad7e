import { CONTROL } from '../../machines/workspace/topology.js';
import { stateError, timeoutError } from '../../util/errors.js';
import { writeAtomically } from '../../util/files.js';
import { formatDuration } from '../../util/quantities.js';
import { waitFor } from '../../util/wait.js';
import { fillTemplate, formatManifests } from '../manifests.js';
import { getObjects, kubectl, kubectlLine, POLL_MS, reporter, type Session } from './kubectl.js';
import { helperName, type Lane } from './lane.js';
import type { Machine } from './machines.js';

interface Pod {
  metadata: { deletionTimestamp?: string };
  spec?: { containers?: { image?: string }[] };
  status?: {
    phase?: string;
    containerStatuses?: { state?: { waiting?: { reason?: string } } }[];
  };
}

const CHECK_TOOLS = 'for each; do command -v "$each" || { echo "no $each" >&2; exit 1; }; done';
const IMAGE_HINT = 'Give a --helper-image that has sleep, sh, ssh, python3 and tar.';

/** The default is allocdb-jepsen's. */
export function helperImage(lane: Lane): string {
  return lane.helperImage ?? 'nicolaka/netshoot:latest';
}

/** Starts the lane's helper pod unless it runs, and checks that commands run in it. */
export async function ensureHelper(session: Session, machines: Machine[]): Promise<void> {
  const { lane } = session;
  const name = helperName(lane);
  const pod = await readHelper(session);
  const image = pod?.spec?.containers?.[0]?.image;
  const serves = pod !== undefined && !hasEnded(pod) && isImage(image, helperImage(lane));
  if (!serves) {
    if (pod) await kubectl(session, ['delete', `pod/${name}`, '--ignore-not-found']);
    await createHelper(session, machines);
  }
  await waitUntilRunning(session);
  const hint = `You need the right to exec in pods. ${IMAGE_HINT}`;
  // Only allocdb-jepsen needs the last two.
  const check = ['sh', '-c', CHECK_TOOLS, 'sh', 'python3', 'ssh', 'tar'];
  await kubectl(session, ['exec', name, '--', ...check], hint);
}

async function createHelper(session: Session, machines: Machine[]): Promise<void> {
  const { lane } = session;
  const owner = machines[CONTROL];
  const manifests = await fillTemplate('kubevirt/helper-pod.yaml', {
    name: helperName(lane),
    namespace: lane.namespace,
    lane: lane.name,
    image: helperImage(lane),
    owner: owner?.name,
    ownerUid: owner?.uid,
  });
  await writeAtomically(lane.workspace.helperPod, formatManifests(manifests));
  await kubectl(session, ['apply', '-f', lane.workspace.helperPod]);
}

async function waitUntilRunning(session: Session): Promise<void> {
  const { lane, timeoutMs, signal } = session;
  const name = helperName(lane);
  const hint = `See ${kubectlLine(lane, 'describe', 'pod', name)}. ${IMAGE_HINT}`;
  const report = reporter(session);
  let state = '';
  const attempt = async (): Promise<boolean> => {
    const pod = await readHelper(session);
    if (pod === undefined || hasEnded(pod)) {
      throw stateError(`The helper pod ${name} has ended.`, hint);
    }
    const { phase = 'Pending', containerStatuses } = pod.status ?? {};
    state = containerStatuses?.[0]?.state?.waiting?.reason ?? phase;
    if (state !== 'Running') report(`${name} is ${state}.`);
    return state === 'Running';
  };
  const onTimeout = (): Error => {
    const message = `The helper pod ${name} is ${state} after ${formatDuration(timeoutMs)}.`;
    return timeoutError(message, hint);
  };
  await waitFor(attempt, { timeoutMs, signal, onTimeout, intervalMs: POLL_MS });
}

async function readHelper(session: Session): Promise<Pod | undefined> {
  return (await getObjects<Pod>(session, [`pod/${helperName(session.lane)}`]))[0];
}

function hasEnded({ metadata, status }: Pod): boolean {
  return Boolean(metadata.deletionTimestamp) || /^(Succeeded|Failed)$/.test(status?.phase ?? '');
}

/** A cluster may put its mirror's name in front. */
function isImage(actual: string | undefined, wanted: string): boolean {
  return `/${actual}`.endsWith(`/${wanted}`);
}
