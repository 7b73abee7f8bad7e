import { isIPv4 } from 'node:net';
import { publicKey } from '../../machines/ssh/keys.js';
import { stateError, timeoutError } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { waitFor } from '../../util/wait.js';
import { getObjects, kubectlLine, POLL_MS, reporter, type Session } from './kubectl.js';
import { GUESTS, vmName, type Lane } from './lane.js';

/** A running VM. */
export interface Machine {
  id: number;
  name: string;
  /** A VM that is made anew has another, and other disks. */
  uid: string;
  address: string;
}

/** What we read of a VirtualMachine, and of the VirtualMachineInstance that it has while it runs. */
interface ApiObject {
  kind: string;
  metadata: { name: string; uid: string; deletionTimestamp?: string };
  spec?: {
    runStrategy?: string;
    template?: { spec?: { volumes?: { cloudInitNoCloud?: { userData?: string } }[] } };
  };
  status?: {
    phase?: string;
    printableStatus?: string;
    conditions?: { type: string; message?: string }[];
    interfaces?: { ipAddress?: string; ipAddresses?: string[] }[];
  };
}

export function waitForMachines(session: Session): Promise<Machine[]> {
  const { lane, timeoutMs, signal } = session;
  const report = reporter(session);
  let waiting: string[] = [];
  const attempt = async (): Promise<Machine[] | false> => {
    const states = await readMachines(session);
    waiting = states.filter((state) => typeof state === 'string');
    waiting.forEach(report);
    return waiting.length === 0 && distinct(states.filter((state) => typeof state !== 'string'));
  };
  const onTimeout = (): Error =>
    timeoutError(
      [`Not every VM has an address after ${formatDuration(timeoutMs)}.`, ...waiting].join('\n'),
      `See ${kubectlLine(lane, 'get', 'vm,datavolumes,events')}, or give a longer --timeout. The replicas need three nodes.`,
    );
  return waitFor(attempt, { timeoutMs, signal, onTimeout, intervalMs: POLL_MS });
}

/** Each guest, or a line on what it is waiting for. */
async function readMachines(session: Session): Promise<(Machine | string)[]> {
  const { lane } = session;
  const names = ['virtualmachines', 'virtualmachineinstances'].flatMap((type) =>
    GUESTS.map((id) => `${type}.kubevirt.io/${vmName(lane, id)}`),
  );
  const objects = await getObjects<ApiObject>(session, names);
  const key = await publicKey(lane.workspace.userKey);
  return GUESTS.map((id) => {
    const name = vmName(lane, id);
    const find = (kind: string): ApiObject | undefined =>
      objects.find((each) => each.kind === kind && each.metadata.name === name);
    const vm = usable(lane, name, find('VirtualMachine'), key);
    const instance = find('VirtualMachineInstance');
    // One that is shutting down still shows its address.
    const runs = instance?.status?.phase === 'Running' && !instance.metadata.deletionTimestamp;
    const address = runs ? addressOf(instance) : undefined;
    if (address !== undefined) return { id, name, uid: vm.metadata.uid, address };
    const { printableStatus = 'Pending', conditions = [] } = vm.status ?? {};
    const { message } =
      conditions.find(({ type, message }) => /^(Failure|PodScheduled)$/.test(type) && message) ??
      {};
    return `${name} is ${printableStatus}, with no address${message ? `: ${message}` : '.'}`;
  });
}

function usable(lane: Lane, name: string, vm: ApiObject | undefined, key: string): ApiObject {
  if (vm === undefined) {
    throw stateError(
      `The namespace ${lane.namespace} has no VirtualMachine ${name}.`,
      `Apply what \`allocdb-qemu-testbed kubevirt manifests ${lane.name}\` prints, or give the right --namespace and --kubeconfig.`,
    );
  }
  if (vm.spec?.runStrategy === 'Halted') {
    const hint = "Start it, or apply the lane's manifests again.";
    throw stateError(`The VM ${name} has been stopped.`, hint);
  }
  const userData = vm.spec?.template?.spec?.volumes?.find((each) => each.cloudInitNoCloud)
    ?.cloudInitNoCloud?.userData;
  if (userData?.includes(key) === false) {
    throw stateError(
      `The VM ${name} was made for another key than ${lane.workspace.userKey}.`,
      "Give the --workspace that its manifest came from. Or apply this workspace's manifests, and restart the VMs.",
    );
  }
  return vm;
}

function addressOf({ metadata, status }: ApiObject): string | undefined {
  const { ipAddress = '', ipAddresses = [] } = status?.interfaces?.[0] ?? {};
  // A guest agent reports link-local addresses before DHCP has answered.
  const all = [ipAddress, ...ipAddresses].filter((each) => !/^(fe80:|169\.254\.|$)/i.test(each));
  const address = all.find(isIPv4);
  if (address !== undefined || all.length === 0) return address;
  throw stateError(
    `The VM ${metadata.name} has the address ${all[0]}, and none for IPv4.`,
    'allocdb-jepsen takes only IPv4, so use a cluster whose pod network has it.',
  );
}

function distinct(machines: Machine[]): Machine[] {
  for (const { id, name, address } of machines) {
    const other = machines.find((each) => each.id > id && each.address === address);
    if (other === undefined) continue;
    throw stateError(
      `The VMs ${name} and ${other.name} both have the address ${address}.`,
      'Each needs its own: keep the `bridge` interface of the manifests, and restart them.',
    );
  }
  return machines;
}
