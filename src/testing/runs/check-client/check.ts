import { randomBytes } from 'node:crypto';
import { replicaIds } from '../../../machines/workspace/topology.js';
import { explain, inputError, stateError, throwIfAborted } from '../../../util/errors.js';
import { step, type Context } from '../../../util/progress.js';
import type { Duration } from '../../../util/quantities.js';
import type { Bed } from '../../bed.js';
import { ModuleTransport } from '../../clients/own/module.js';
import { OwnClient } from '../../clients/own/own-client.js';
import { OWN_OPERATIONS } from '../../clients/own/requests.js';
import { chooseClient, type ClientOptions } from '../../clients/own/spec.js';
import { operationsOf } from '../../workloads/define.js';
import { WORKLOADS } from '../../workloads/table.js';
import { callTimeoutOf } from '../plan.js';
import { withRunLock } from '../run.js';
import { CallNotOk, CheckedClient, WrongAnswer, type CheckContext } from './checked-client.js';
import { loseAnAnswer } from './lost-answer.js';
import { SCENARIOS } from './scenarios.js';

export interface CheckClientOptions extends ClientOptions {
  callTimeout?: Duration;
  signal?: AbortSignal;
}

export interface WorkloadCheck {
  workload: string;
  /** `unsupported` if the client lacks an operation that the workload needs. */
  status: 'ok' | 'wrong' | 'unsupported';
  /** The workload's operations that the client lacks, optional ones too. */
  missing: string[];
  problems: string[];
  /** Behaviour that may be correct, such as a follower that refuses writes. */
  notes: string[];
}

export interface ClientCheck {
  client: string;
  /** Whether it can run some workload, and gave no wrong answer. */
  ok: boolean;
  workloads: WorkloadCheck[];
  /** What a module exports that is no operation. */
  unused: string[];
  /** The last lines that it printed. */
  log: string[];
}

type Name = keyof typeof SCENARIOS;

const LOG_LINES = 30;

/** Tries each operation of a client on every replica of a running cluster. It resets nothing. */
export async function checkClient(
  bed: Bed,
  options: CheckClientOptions = {},
): Promise<ClientCheck> {
  const { signal } = options;
  const context: Context = { signal, onProgress: (event) => bed.emit('progress', event) };
  try {
    const info = await bed.info();
    const timeoutMs = callTimeoutOf(options);
    const spec = await chooseClient(options, info.client);
    if (spec === undefined) {
      const hint = 'Name one with --client. `init --client client.mjs` writes a starter.';
      throw inputError(`The profile ${info.profile} names no client.`, hint);
    }
    const client = await OwnClient.load(bed, spec, { ...info, timeoutMs }, signal);
    return await withRunLock(bed, 'check-client', signal, async () => {
      await expectHealthy(bed, signal);
      return step(context, 'Trying the operations', () => tryClient(client, signal));
    });
  } catch (error) {
    throwIfAborted(signal);
    throw explain(error);
  }
}

/** Otherwise a failure of the cluster would be reported as one of the client. */
async function expectHealthy(bed: Bed, signal: AbortSignal | undefined): Promise<void> {
  const [fault] = await bed.fault.list();
  if (fault !== undefined) {
    const hint = 'Run `allocdb-qemu-testbed fault heal` first.';
    throw stateError(`A fault is in force: ${fault.description}.`, hint);
  }
  await bed.waitUntilHealthy({ timeout: '1m', signal });
}

async function tryClient(client: OwnClient, signal: AbortSignal | undefined): Promise<ClientCheck> {
  const { path, replicas, timeoutMs } = client.setting;
  if (client.isUnsureOf(OWN_OPERATIONS)) await client.probe(OWN_OPERATIONS, signal);
  const log: string[] = [];
  const session = client.session((source, line) => {
    if (log.push(`${source}: ${line}`) > LOG_LINES) log.shift();
  });
  const setting = { session, lacking: client.lacking, timeoutMs, signal };
  const workloads: WorkloadCheck[] = [];
  await session.during(signal, async () => {
    for (const name of Object.keys(SCENARIOS) as Name[]) {
      workloads.push(await tryWorkload(name, setting, replicas));
    }
  });
  const has = (status: string): boolean => workloads.some((each) => each.status === status);
  return {
    client: path,
    ok: has('ok') && !has('wrong'),
    workloads,
    unused: client.unusedExports,
    log,
  };
}

async function tryWorkload(
  workload: Name,
  setting: CheckContext,
  replicas: number,
): Promise<WorkloadCheck> {
  const { session, lacking } = setting;
  const { needs = [], optional = [] } = operationsOf(await WORKLOADS[workload].load()) ?? {};
  const missing = [...needs, ...optional].filter((name) => lacking.has(name));
  const problems: string[] = [];
  const notes: string[] = [];
  const check = { workload, status: 'unsupported' as const, missing, problems, notes };
  if (needs.some((name) => lacking.has(name))) return check;
  const freshKey = (): string => `probe-${randomBytes(6).toString('hex')}`;
  const crashes = session.crashes.count;
  const failedCalls: string[] = [];
  let working: number | undefined;
  for (const replica of replicaIds(replicas)) {
    const checked = new CheckedClient(setting, replica);
    try {
      await SCENARIOS[workload](checked, freshKey());
      if (working === undefined && checked.note) notes.push(checked.note);
      working ??= replica;
      if (checked.lagged) notes.push(`On replica ${replica}, a read lagged behind a write.`);
    } catch (error) {
      if (error instanceof CallNotOk) failedCalls.push(`On replica ${replica}, ${error.message}`);
      else if (error instanceof WrongAnswer)
        problems.push(`On replica ${replica}: ${error.message}`);
      else throw error;
    }
    if (problems.length > 0) break;
  }
  const brokeDown = session.crashes.count > crashes;
  const neverWorked = working === undefined && problems.length === 0;
  (brokeDown || neverWorked ? problems : notes).push(...failedCalls);
  if (brokeDown) problems.push(`It ${session.crashes.last}.`);
  const { transport } = session;
  if (workload === 'register' && working && transport instanceof ModuleTransport) {
    const place = { replica: working, key: freshKey() };
    const problem = await loseAnAnswer(setting, transport.forwards, place);
    if (problem !== undefined) problems.push(problem);
  }
  return { ...check, status: problems.length > 0 ? 'wrong' : 'ok' };
}
