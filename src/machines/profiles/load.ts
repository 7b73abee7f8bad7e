import { inputError } from '../../util/errors.js';
import { parseMebibytes } from '../../util/quantities.js';
import { MAX_REPLICAS, replicaIds } from '../workspace/topology.js';
import { expectBinary, planBinaries } from './binaries.js';
import { readClient } from './client.js';
import { checkVerbPair } from './commands.js';
import { readDiagnostics } from './diagnostics.js';
import { planFiles, renderFiles, type Binaries } from './files.js';
import { readActions, readMembership, renderOperationCommands } from './operations.js';
import { expectParameter, resolveParameters, type ParameterValue } from './parameters.js';
import { mistake } from './place.js';
import { checkProcesses, renderHelpers } from './processes.js';
import { renderReplica, replicaPaths } from './replica.js';
import type { Service } from './service.js';
import { readSource, rethrowAt, type Source } from './source.js';
import { planUpgrades } from './upgrades.js';
import { controlScope, replicaScope } from './variables.js';

export interface ServiceRequest {
  /** The name of a built-in profile, or the path of a YAML file. */
  profile: string;
  replicas: number;
  /** How many of them begin as members. */
  members?: number;
  /** Second builds of binaries, by name. */
  upgradeTo?: Binaries;
  /** For the profile's `binaries` and its `{{binary}}`. One that it lacks is left out. */
  binaries?: Binaries;
  /** Names that must be among those. */
  newBinaries?: readonly string[];
  /** Values for the profile's parameters. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** Names that must be parameters of the profile, though they get no value. */
  unset?: readonly string[];
}

/** Reads a profile and its templates, and fills them in for every guest. */
export async function loadService(request: ServiceRequest): Promise<Service> {
  const { profile, replicas, binaries, newBinaries = [], set, unset = [] } = request;
  const source = await readSource(profile);
  checkReplicaCount(source, replicas);
  checkVerbPair(source);
  checkProcesses(source);
  const { name, modules, protocol, clientPort } = source.profile;
  for (const each of newBinaries) expectBinary(source, each);
  for (const each of unset) expectParameter(source, each);
  const parameters = resolveParameters(source, set);
  const plans = [...planBinaries(source, binaries), ...(await planFiles(source, binaries))];
  const upgrades = planUpgrades(source, request.upgradeTo);
  plans.push(...upgrades.map(({ plan }) => plan));
  const actions = readActions(source);
  const membership = readMembership(source, replicas, request.members);
  const hasOperations = actions.length + upgrades.length > 0 || membership !== undefined;
  const pathsOf = (id: number): ReturnType<typeof replicaPaths> =>
    replicaPaths(source, replicaScope(id, { replicas, clientPort, parameters }));
  const hasHelpers = source.profile.helpers !== undefined;
  const cluster = {
    replicas,
    members: membership?.initial,
    clientPort,
    hasHelpers,
    parameters,
    pathsOf,
  };
  return {
    name,
    packages: packagesOf(source),
    modules: modules.length === 0 ? undefined : [...new Set(modules)],
    memoryMiB: readMemory(source),
    protocol,
    clientPort,
    diagnostics: readDiagnostics(source, cluster),
    client: readClient(source, controlScope(cluster)),
    ...(hasOperations && {
      operations: { actions, membership, upgrades: upgrades.map(({ path }) => path) },
    }),
    control: {
      files: renderFiles(source, plans, controlScope(cluster)),
      helpers: renderHelpers(source, controlScope(cluster)),
    },
    replicas: replicaIds(replicas).map((id) => ({
      ...renderReplica(source, plans, { id, ...pathsOf(id) }, replicaScope(id, cluster)),
      operationCommands: renderOperationCommands(source, id, cluster),
    })),
  };
}

export function packagesOf({ profile: { packages, modules } }: Source): string[] {
  // A user who is not root mounts through its fusermount3.
  return [...new Set([...packages, ...(modules.includes('fuse') ? ['fuse3'] : [])])];
}

function checkReplicaCount(source: Source, count: number): void {
  const { name, replicas } = source.profile;
  const allowed = replicaIds(MAX_REPLICAS).filter((size) =>
    Array.isArray(replicas)
      ? replicas.includes(size)
      : size >= (replicas.min ?? 1) && size <= (replicas.max ?? MAX_REPLICAS),
  );
  if (allowed.includes(count)) return;
  if (allowed.length === 0) {
    throw mistake(source.placeOf(['replicas']), 'expected min to be at most max.', 'Swap them.');
  }
  const sizes = new Intl.ListFormat('en-GB', { type: 'disjunction' }).format(allowed.map(String));
  throw inputError(
    `The ${name} profile supports a replica count of ${sizes}, not ${count}.`,
    `Pass --replicas with ${allowed.length === 1 ? 'that count' : 'one of those counts'}.`,
  );
}

function readMemory(source: Source): number | undefined {
  const { memory } = source.profile;
  try {
    return memory === undefined ? undefined : parseMebibytes(memory);
  } catch (error) {
    rethrowAt(source.placeOf(['memory']), error);
  }
}
