import { address, guestName, HELPER_ADDRESS, replicaIds } from '../workspace/topology.js';
import type { TemplateScope, Variables } from './template.js';

export interface TemplateInputs {
  replicas: number;
  clientPort: number | undefined;
  hasHelpers?: boolean;
  /** How many replicas begin as members, if the profile has `membership`. */
  members?: number;
  parameters: Variables;
  /** A replica's `dataFolder` and `logFile`; left out while those two are being worked out. */
  pathsOf?: (id: number) => Variables;
}

export function replicaScope(id: number, cluster: TemplateInputs): TemplateScope {
  const { variables, absent } = clusterScope(cluster);
  const others = replicaIds(cluster.replicas).filter((other) => other !== id);
  const own = { ...ownVariables(id, cluster), first: id === 1 };
  return { variables: { ...own, ...variables, peers: listOf(others, cluster) }, absent };
}

/** For a command of `membership` that runs on the replica `id`, and is about `member`. */
export function memberScope(id: number, member: number, cluster: TemplateInputs): TemplateScope {
  const { variables, absent } = replicaScope(id, cluster);
  const about = {
    memberId: member,
    memberName: guestName(member),
    memberAddress: address(member, 'cluster'),
  };
  return { variables: { ...variables, ...about }, absent };
}

export function controlScope(cluster: TemplateInputs): TemplateScope {
  const { variables, absent } = clusterScope(cluster);
  const reason =
    'The control guest is no replica, so it has this only inside {{#replicas}}...{{/replicas}}.';
  const own = [...Object.keys(ownVariables(1, cluster)), 'first'];
  return {
    variables,
    absent: { ...absent, ...Object.fromEntries(own.map((name) => [name, reason])) },
  };
}

/** Whether some template has a variable of this name, whatever the profile's parameters. */
export function isBuiltInVariable(name: string): boolean {
  const { variables } = replicaScope(1, { replicas: 1, clientPort: 1, parameters: {} });
  return [...Object.keys(variables), 'dataFolder', 'logFile', 'last', 'binary'].includes(name);
}

function clusterScope(cluster: TemplateInputs): TemplateScope {
  const { replicas, clientPort } = cluster;
  const all = listOf(replicaIds(replicas), cluster);
  return {
    variables: {
      ...(clientPort === undefined ? {} : { clientPort }),
      ...(cluster.hasHelpers && { helperAddress: HELPER_ADDRESS }),
      replicaCount: replicas,
      quorum: Math.floor(replicas / 2) + 1,
      firstAddress: address(1, 'cluster'),
      replicas: all,
      peers: all,
      ...(cluster.members && { members: listOf(replicaIds(cluster.members), cluster) }),
      ...cluster.parameters,
    },
    absent: {
      clientPort: 'Give the profile a `clientPort`.',
      members: 'Give the profile `membership`, or use `replicas`.',
      helperAddress: 'Give the profile `helpers`.',
      binary: "Install it with `from: '{{binary}}'` under `files`, and use its path in the guest.",
    },
  };
}

function listOf(ids: number[], cluster: TemplateInputs): Variables[] {
  return ids.map((id, index) => ({
    ...ownVariables(id, cluster),
    first: index === 0,
    last: index === ids.length - 1,
  }));
}

function ownVariables(id: number, { pathsOf }: TemplateInputs): Variables {
  return {
    id,
    name: guestName(id),
    address: address(id, 'cluster'),
    managementAddress: address(id, 'management'),
    ...pathsOf?.(id),
  };
}
