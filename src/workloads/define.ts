import type { OperationName, Operations, ServiceClient } from '../clients/operations.js';
import { clientFor, missingOperations, protocolsWith } from '../clients/table.js';
import { TestbedError } from '../host/errors.js';
import { parseDuration } from '../host/quantities.js';
import type { Client, ClientContext, RunContext, Workload } from './types.js';

/** A service's client that certainly has the operations `Needed`, and may have any other. */
export type ClientWith<Needed extends OperationName> = Pick<Operations, Needed> & ServiceClient;

interface Definition<Needed extends OperationName> extends Omit<Workload, 'protocols' | 'start'> {
  /** The operations without which it cannot run. */
  needs: readonly Needed[];
  start(run: RunContext): (client: ClientContext, service: ClientWith<Needed>) => Client;
}

/** A workload that runs on every service whose client has the operations that it needs. */
export function defineWorkload<Needed extends OperationName>(
  definition: Definition<Needed>,
): Workload {
  const { name, needs } = definition;
  return {
    ...definition,
    protocols: protocolsWith(needs),
    start(run) {
      const connect = clientFor(run.protocol);
      const missing = missingOperations(run.protocol, needs);
      if (connect === undefined || missing.length > 0) {
        const message = `The workload ${name} needs ${missing.join(', ')}, which the client lacks.`;
        throw new TestbedError('input', message, 'Choose another workload.');
      }
      const makeClient = definition.start(run);
      return (client) => makeClient(client, connect(run) as ClientWith<Needed>);
    },
  };
}

/** Whether the `reads` option asks for the operation `stale`, which the client must then have. */
export function wantsStaleReads({ protocol, options }: RunContext, stale: OperationName): boolean {
  const { reads = '' } = options;
  const has = missingOperations(protocol, [stale]).length === 0;
  const choices = has ? ['linearizable', 'serializable'] : ['linearizable'];
  if (choices.includes(reads)) return reads === 'serializable';
  const hint = `Give ${choices.map((choice) => `reads=${choice}`).join(' or ')}.`;
  throw new TestbedError('input', `${protocol} has no "${reads}" reads.`, hint);
}

/** The `ttl` option, in milliseconds. */
export function ttlOption({ options: { ttl = '' } }: RunContext): number {
  const ttlMs = parseDuration(ttl, 'ttl');
  if (ttlMs % 1000 === 0 && ttlMs >= 1000 && ttlMs <= 3_600_000) return ttlMs;
  const hint = 'Give whole seconds, from 1s to 1h.';
  throw new TestbedError('input', `"${ttl}" is not a TTL that this workload takes.`, hint);
}
