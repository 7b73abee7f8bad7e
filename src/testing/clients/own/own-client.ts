import type { TestbedInfo } from '../../../cluster/prepare/info.js';
import { sha256 } from '../../../util/digests.js';
import { inputError, throwIfAborted } from '../../../util/errors.js';
import { didYouMean } from '../../../util/suggest.js';
import type { OperationName } from '../operations.js';
import type { LogLine } from './log.js';
import { ModuleTransport } from './module.js';
import { ProgramTransport, type Program } from './program.js';
import { isOwnOperation, OWN_OPERATIONS, REQUESTS } from './requests.js';
import { ClientSession } from './session.js';
import { isModule, readProgram, type ClientSpec } from './spec.js';
import type {
  ClientSetting,
  GuestConnections,
  Observer,
  Transport,
  WatchProcess,
} from './types.js';

/** Whether each program has each operation, so that many runs in one process ask it once. */
const probed = new Map<string, Map<string, boolean>>();

const discard: LogLine = () => undefined;

/** A module or a program of the user's, and what is known of its operations. */
export class OwnClient {
  private constructor(
    private readonly guests: GuestConnections,
    readonly setting: ClientSetting,
    private readonly program: Program | undefined,
    private readonly has: Map<string, boolean>,
  ) {}

  /** Loads a module once, to see that it can be and what it exports. It calls no operation. */
  static async load(
    guests: GuestConnections,
    { path, on, args }: Required<ClientSpec>,
    { replicas, clientPort, arch, timeoutMs }: TestbedInfo & { timeoutMs: number },
    signal: AbortSignal | undefined,
  ): Promise<OwnClient> {
    const setting = { path, args, replicas, clientPort, timeoutMs };
    if (!isModule(path)) {
      const content = await readProgram(path, arch);
      const identity = JSON.stringify([sha256(content), on, args]);
      const has = probed.get(identity) ?? new Map<string, boolean>();
      probed.set(identity, has);
      return new OwnClient(guests, setting, { ...setting, content, on }, has);
    }
    const inThread = (to: Observer): ModuleTransport => new ModuleTransport(guests, setting, to);
    const { transport } = new ClientSession(inThread, discard);
    await transport.start(signal).finally(() => transport.close());
    const has = new Map<string, boolean>(OWN_OPERATIONS.map((name) => [name, false]));
    for (const name of transport.exports) has.set(name, true);
    return new OwnClient(guests, setting, undefined, has);
  }

  /** The operations that it is known not to have. */
  get lacking(): Set<string> {
    return new Set([...this.has].flatMap(([name, has]) => (has ? [] : name)));
  }

  /** The functions that a module exports and that nothing calls, which may be misspelt operations. */
  get unusedExports(): string[] {
    const known = (name: string): boolean => isOwnOperation(name) || /^(open|close)$/.test(name);
    return [...this.has.keys()].filter((name) => !known(name));
  }

  /** Nothing runs until its transport is started. `replicas` are those that calls will name. */
  session(log = discard, replicas?: number[], watch?: WatchProcess): ClientSession {
    const { guests, program, setting } = this;
    const makeTransport = (observer: Observer): Transport =>
      program
        ? new ProgramTransport(guests, program, observer, replicas)
        : new ModuleTransport(guests, setting, observer);
    return new ClientSession(makeTransport, log, watch);
  }

  /** Whether `probe` has anything to ask. */
  isUnsureOf(names: readonly OperationName[]): boolean {
    return names.some((name) => !this.has.has(name));
  }

  /** Calls each of these operations of a program once. Any answer but `unsupported` shows that it has it. */
  async probe(names: readonly OperationName[], signal: AbortSignal | undefined): Promise<void> {
    const session = this.session(discard, [1]);
    const clientId = { id: 0 };
    const replica = 1;
    await session.during(signal, async () => {
      for (const f of names.filter(isOwnOperation).filter((name) => !this.has.has(name))) {
        await session.transport.ready(clientId, replica);
        const key = /txn$/i.test(f) ? '' : `probe-${f.toLowerCase()}`;
        const request = { f, key, value: REQUESTS[f].probe, replica, ttl: 1, owner: 'probe' };
        const timeout = AbortSignal.timeout(Math.ceil(this.setting.timeoutMs));
        const { type } = await session.transport.ask(clientId, request, timeout);
        throwIfAborted(signal);
        this.has.set(f, type !== 'unsupported');
      }
    });
  }

  /** Throws if it is known to lack one of these. */
  expect(needs: readonly OperationName[], workload: string): void {
    const missing = needs.filter((name) => this.has.get(name) === false);
    if (missing.length === 0) return;
    const near = missing.flatMap((name) =>
      this.unusedExports.filter((unused) => didYouMean(unused, [name]) !== ''),
    );
    const exported = near.length > 0 ? `It exports ${near.join(', ')}: check the spelling. ` : '';
    throw inputError(
      `The workload ${workload} needs ${missing.join(' and ')}, which the client ${this.setting.path} lacks.`,
      `${exported}Add what is missing, or choose another workload. docs/clients.md lists the operations.`,
    );
  }
}
