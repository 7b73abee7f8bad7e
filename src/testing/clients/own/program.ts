import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { address, CONTROL, guestName, replicaIds } from '../../../machines/workspace/topology.js';
import { ignored } from '../../../util/debug.js';
import { guestError, inputError, messageOf } from '../../../util/errors.js';
import { packageFile } from '../../../util/locations.js';
import { commandLine } from '../../../util/shell.js';
import { indent } from '../../../util/tail.js';
import { allEnded, withDeadline } from '../../../util/wait.js';
import { ProgramProcess } from './program-process.js';
import { CLIENT_HINT } from './spec.js';
import { StartQueue } from './start-queue.js';
import type {
  Answer,
  ClientSetting,
  GuestConnections,
  Observer,
  Request,
  ClientId,
  Transport,
} from './types.js';

export interface Program extends ClientSetting {
  content: Buffer;
  on: 'control' | 'replica';
}

/** A program that could not start is not tried again sooner. */
const RETRY_MS = 1000;
const SPARE_NEEDS_KIB = 64 * 1024;

const script = (name: string): string =>
  readFileSync(packageFile('templates', 'clients', name), 'utf8');

/** Runs a client program in the guests: a process for each client, on each guest that it uses. */
export class ProgramTransport implements Transport {
  readonly #processes = new Map<string, ProgramProcess>();
  readonly #queues = new Map<string, StartQueue>();
  readonly #launch = script('launch.sh');
  #closed = false;

  constructor(
    private readonly guests: GuestConnections,
    private readonly program: Program,
    private readonly observer: Observer,
    /** Those that calls will name. */
    private readonly replicas = replicaIds(program.replicas),
  ) {}

  /** Copies the program to its guests, since a reset takes it away. */
  async start(signal: AbortSignal | undefined): Promise<void> {
    const { path, content } = this.program;
    const words = commandLine([basename(path), String(content.length)]);
    const install = async (guest: number): Promise<void> => {
      const options = { input: content, reject: false, timeout: '10m', signal };
      const command = `set -- ${words}\n${script('install.sh')}`;
      const { exitCode, stderr } = await this.guests.guest(guestName(guest)).exec(command, options);
      if (exitCode === 0) return;
      const message = `Could not copy ${path} to ${guestName(guest)}: ${stderr.trim()}`;
      throw guestError(message, "Check the room on the guest's system disk.");
    };
    await allEnded([...new Set(this.replicas.map((id) => this.#guestFor(id)))].map(install));
  }

  async ready(clientId: ClientId, replica: number): Promise<void> {
    const process = this.#process(clientId, replica);
    await process.started.catch((cause: unknown) => {
      const where = guestName(this.#guestFor(replica));
      const printed = process.tail.length > 0 ? `\n${indent(process.tail.join('\n'))}` : '';
      const message = `The client ${this.program.path} did not start on ${where}: ${messageOf(cause)}.${printed}`;
      throw process.atFault
        ? inputError(message, CLIENT_HINT)
        : guestError(message, 'See `allocdb-qemu-testbed status`.');
    });
  }

  async ask(clientId: ClientId, request: Request, signal: AbortSignal): Promise<Answer> {
    try {
      const process = this.#process(clientId, request.replica);
      if (!process.isStarted) {
        const onTimeout = (): Error => new Error('the program is still starting');
        const timeoutMs = this.program.timeoutMs / 2;
        await withDeadline(process.started, { timeoutMs, onTimeout, signal });
      }
      return process.ask(request, signal);
    } catch (error) {
      // The call was never written to it.
      return { type: 'fail', error: messageOf(error) };
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await allEnded([...this.#processes.values()].map((process) => process.close()));
  }

  #guestFor(replica: number): number {
    return this.program.on === 'replica' ? replica : CONTROL;
  }

  #process(clientId: ClientId, replica: number): ProgramProcess {
    if (this.#closed) throw new Error('the client was closed');
    const guest = guestName(this.#guestFor(replica));
    const name = `client ${clientId.id} on ${guest}`;
    const known = this.#processes.get(name);
    if (known && !known.end) return known;
    if (known?.end && !known.isStarted && performance.now() - known.end.at < RETRY_MS) return known;
    const queue = this.#queueOf(guest);
    const launch = { guest: this.guests.guest(guest), command: this.#command(clientId), replica };
    const turn = queue.turn(clientId.spare === true);
    const who = { name, guest: this.#guestFor(replica), spare: clientId.spare };
    const process = new ProgramProcess({ ...launch, turn }, who, this.observer);
    void process.started.catch(ignored(`starting ${name}`)).then(() => queue.done());
    this.#processes.set(name, process);
    return process;
  }

  #queueOf(guest: string): StartQueue {
    const anyRuns = (): boolean =>
      [...this.#processes].some(
        ([name, { isStarted, end }]) => name.endsWith(guest) && isStarted && !end,
      );
    const queue = this.#queues.get(guest) ?? new StartQueue(anyRuns);
    this.#queues.set(guest, queue);
    return queue;
  }

  #command({ id, spare }: ClientId): string {
    const { path, args, replicas, clientPort, timeoutMs } = this.program;
    const addresses = replicaIds(replicas).map((replica) => address(replica, 'cluster'));
    const environment = [
      `TESTBED_CLIENT=${id}`,
      `TESTBED_PORT=${clientPort ?? ''}`,
      `TESTBED_REPLICAS=${addresses.join(',')}`,
      `TESTBED_TIMEOUT_MS=${Math.ceil(timeoutMs)}`,
    ];
    return [
      `export ${environment.join(' ')}`,
      `spare_kib=${spare ? SPARE_NEEDS_KIB : 0}`,
      `set -- ${commandLine([basename(path), ...args])}`,
      this.#launch,
    ].join('\n');
  }
}
