import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { TestbedInfo } from '../../cluster/prepare/info.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { inputError, TestbedError } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import type { OperationName } from '../clients/operations.js';
import { logTo } from '../clients/own/log.js';
import { OwnClient } from '../clients/own/own-client.js';
import { isOwnOperation } from '../clients/own/requests.js';
import type { ClientSession } from '../clients/own/session.js';
import { chooseClient, type ClientOptions } from '../clients/own/spec.js';
import { ClientRecord } from '../events/client-record.js';
import { findClientFailures } from '../failures/client.js';
import { doubt } from '../failures/failure.js';
import type { RunOutcome } from '../failures/outcome.js';
import { operationsOf } from '../workloads/define.js';
import type { Workload } from '../workloads/types.js';
import type { RunFolder } from './folder.js';
import { spareClientId } from './spares.js';
import type { PlannedClient, RunPlan } from './types.js';

interface ClientContext {
  info: TestbedInfo;
  workload: Workload;
  options: Record<string, string>;
  timeoutMs: number;
}

const CLIENT_LOG = 'client.log';

export function takesOwnClient(workload: Workload): boolean {
  return operationsOf(workload)?.needs.every(isOwnOperation) ?? false;
}

/** Undefined where the run uses a built-in client, or a workload that has its own. */
export async function planClient(
  bed: Bed,
  given: ClientOptions & { signal?: AbortSignal },
  { info, workload, options, timeoutMs }: ClientContext,
): Promise<PlannedClient | undefined> {
  const used = operationsOf(workload, options);
  if (used === undefined || !takesOwnClient(workload)) {
    if ((given.client ?? given.clientOn ?? given.clientArg) === undefined) return undefined;
    const message = `The workload ${workload.name} makes its own calls, and takes no client.`;
    throw inputError(message, 'Leave out --client, or choose another workload.');
  }
  const spec = await chooseClient(given, info.client);
  if (spec === undefined) return undefined;
  const client = await OwnClient.load(bed, spec, { ...info, timeoutMs }, given.signal);
  client.expect(used.needs, workload.name);
  return { ...used, client };
}

/**
 * Refuses a program that lacks an operation. On a cluster that is down or broken, a correct program may
 * not even start, so there that waits until after the reset.
 */
export async function probeBeforeReset(bed: Bed, plan: RunPlan, context: Context): Promise<void> {
  const { own } = plan;
  try {
    if (own?.client.isUnsureOf(operationsToProbe(own)) && (await isBroken(bed, context))) return;
    await probe(plan, context);
  } catch (error) {
    if (!(error instanceof TestbedError) || ['input', 'aborted'].includes(error.code)) throw error;
    ignored('asking the client for its operations')(error);
  }
}

function operationsToProbe({ needs, optional, comparesWith }: PlannedClient): OperationName[] {
  return [...needs, ...optional, ...comparesWith];
}

async function isBroken(bed: Bed, { signal }: Context): Promise<boolean> {
  if ((await bed.fault.list({ signal })).length > 0) return true;
  return (await bed.conditions({ signal })).some(
    ({ phase, service, processes = {} }) =>
      phase !== 'ready' || service === 'stopped' || Object.values(processes).includes('exited'),
  );
}

async function probe({ own, workload }: RunPlan, context: Context): Promise<void> {
  if (own === undefined) return;
  const { client, needs } = own;
  if (client.isUnsureOf(operationsToProbe(own))) {
    await step(context, 'Asking the client for its operations', () =>
      client.probe(operationsToProbe(own), context.signal),
    );
  }
  client.expect(needs, workload.name);
}

/**
 * Runs the user's client, if there is one, during `work`. Its crashes become findings, and a
 * mistake in its answers becomes a doubt.
 */
export async function withClient(
  plan: RunPlan,
  folder: RunFolder,
  context: Context,
  work: () => Promise<RunOutcome>,
): Promise<RunOutcome> {
  const { own } = plan;
  if (own === undefined) return work();
  await probe(plan, context);
  const log = join(folder.logs, CLIENT_LOG);
  const records: ClientRecord[] = [];
  const session = (own.session = own.client.session(logTo(log), undefined, (process) => {
    records.push(new ClientRecord(process, plan.logPatterns));
    return records.at(-1);
  }));
  const ran = await step(context, 'Starting the client', () => start(session, plan, context))
    .then(work)
    .finally(() => session.transport.close());
  const saved = existsSync(log) ? relative(folder.root, log) : undefined;
  const found = findClientFailures(records, ran, plan.logPatterns);
  const failures = [...ran.failures, ...found.map((each) => ({ ...each, log: saved }))];
  const outcome = { ...ran, failures };
  const { crashes, mistake } = session;
  if (crashes.count > 0) {
    const times = crashes.count === 1 ? 'once' : `${crashes.count} times`;
    warn(context, `The client broke down ${times}. The last time, it ${crashes.last}. See ${log}.`);
  }
  if (mistake === undefined) return outcome;
  // A warning too, since a violation would hide the reason, and may be the client's doing.
  const reason = `The client ${mistake}.`;
  warn(context, `${reason} Run \`check-client\` on it.`);
  return { ...outcome, failures: [doubt('client-mistake', reason), ...outcome.failures] };
}

/** Runs before the clock starts, so that a slow start does not shorten the load. */
async function start(
  { transport }: ClientSession,
  plan: RunPlan,
  { signal }: Context,
): Promise<void> {
  const { clients, spareClients, info } = plan;
  const close = (): void => void transport.close();
  signal?.addEventListener('abort', close);
  try {
    await transport.start(signal);
    const regular = Array.from({ length: clients }, (_, id) =>
      transport.ready({ id }, (id % info.replicas) + 1),
    );
    const spare = (spareClients > 0 ? replicaIds(info.replicas) : []).map((replica) =>
      transport
        .ready(spareClientId(plan, replica, 0), replica)
        .catch(ignored('starting a spare client')),
    );
    // The first failure is enough: closing the session then ends the others.
    await Promise.all([...regular, ...spare]);
  } finally {
    signal?.removeEventListener('abort', close);
    signal?.throwIfAborted();
  }
}
