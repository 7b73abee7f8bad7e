import { inputError } from '../../util/errors.js';
import { parseDuration } from '../../util/quantities.js';
import type { OperationName, Operations, ServiceClient } from '../clients/operations.js';
import { clientFor, missingOperations, protocolsWith, readsLocally } from '../clients/table.js';
import { probeCalls, staleReadFor } from './probe-calls.js';
import type { Client, ClientContext, RunContext, Workload } from './types.js';

/** A service's client that certainly has the operations `Needed`, and may have any other. */
export type ClientWith<Needed extends OperationName> = Pick<Operations, Needed> & ServiceClient;

interface Requirements<Needed extends OperationName = OperationName> {
  /** The operations without which it cannot run. */
  needs: readonly Needed[];
  /** Those that it uses where the client has them. */
  optional?: readonly OperationName[];
  /** The one that it needs as well with `reads=serializable`. */
  stale?: OperationName;
}

interface Definition<Needed extends OperationName>
  extends Omit<Workload, 'protocols' | 'start'>, Requirements<Needed> {
  start(run: RunContext): (client: ClientContext, service: ClientWith<Needed>) => Client;
}

/** Kept beside the workloads, so that no key of a user's workload can be taken for these. */
const REQUIREMENTS = new WeakMap<Workload, Requirements>();

/** A workload that runs on every service whose client has the operations that it needs. */
export function defineWorkload<Needed extends OperationName>(
  definition: Definition<Needed>,
): Workload {
  const { name, needs, stale } = definition;
  const workload: Workload = {
    ...definition,
    protocols: protocolsWith(needs),
    start(run) {
      const missing = run.ownClient ? [] : missingOperations(run.protocol, needs);
      if (missing.length > 0) {
        const message = `The workload ${name} needs ${missing.join(', ')}, which the client lacks.`;
        throw inputError(message, 'Choose another workload.');
      }
      if (stale) checkReadsOption(run, stale);
      const makeClient = definition.start(run);
      const probing = {
        ttlMs: run.options.ttl === undefined ? 0 : ttlOption(run),
        readsLocally: run.ownClient === true || readsLocally(run.protocol),
      };
      return (client) => {
        const service = (client.service ?? clientFor(run.protocol)?.(run)) as ClientWith<Needed>;
        return { ...probeCalls(needs, service, probing), ...makeClient(client, service) };
      };
    },
  };
  REQUIREMENTS.set(workload, definition);
  return workload;
}

export interface UsedOperations {
  needs: OperationName[];
  optional: OperationName[];
  /** The stale read with which a run compares the replicas, where the client has it. */
  comparesWith: OperationName[];
}

/** What a built-in workload asks of a client under these options. Undefined for any other. */
export function operationsOf(
  workload: Workload,
  options: RunContext['options'] = {},
): UsedOperations | undefined {
  const requirements = REQUIREMENTS.get(workload);
  if (requirements === undefined) return undefined;
  const { needs, optional = [], stale } = requirements;
  const more = stale && wantsStaleReads({ options }) ? [stale] : [];
  const comparing = staleReadFor(needs);
  const comparesWith = comparing && !more.includes(comparing) ? [comparing] : [];
  return { needs: [...needs, ...more], optional: [...optional], comparesWith };
}

export function wantsStaleReads({ options }: Pick<RunContext, 'options'>): boolean {
  return options.reads === 'serializable';
}

function checkReadsOption(run: RunContext, stale: OperationName): void {
  const { reads = '' } = run.options;
  const has = run.ownClient || missingOperations(run.protocol, [stale]).length === 0;
  const choices = has ? ['linearizable', 'serializable'] : ['linearizable'];
  if (choices.includes(reads)) return;
  const hint = `Give ${choices.map((choice) => `reads=${choice}`).join(' or ')}.`;
  const subject = run.ownClient ? 'The workload' : run.protocol;
  throw inputError(`${subject} has no "${reads}" reads.`, hint);
}

/** An option that is a whole number from 1 to `most`. */
export function countOption({ options }: RunContext, name: string, most: number): number {
  const text = options[name] ?? '';
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  const hint = `Give a whole number from 1 to ${most}.`;
  throw inputError(`The option ${name} cannot be "${text}".`, hint);
}

/** The `ttl` option, in milliseconds. */
export function ttlOption({ options: { ttl = '' } }: RunContext): number {
  const ttlMs = parseDuration(ttl, 'ttl');
  if (ttlMs % 1000 === 0 && ttlMs >= 1000 && ttlMs <= 3_600_000) return ttlMs;
  const hint = 'Give whole seconds, from 1s to 1h.';
  throw inputError(`"${ttl}" is not a TTL that this workload takes.`, hint);
}
