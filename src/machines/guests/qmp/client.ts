import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { debug, traced } from '../../../util/debug.js';
import { hostError, messageOf, timeoutError } from '../../../util/errors.js';
import { LineSplitter } from '../../../util/lines.js';
import { withDeadline } from '../../../util/wait.js';

interface Message {
  id?: number;
  event?: string;
  return?: unknown;
  error?: { desc?: string };
}

const MAX_MESSAGE_LENGTH = 16 * 2 ** 20;

/** A client of the QEMU Machine Protocol: JSON, one message a line. */
export class Qmp extends EventEmitter<{ event: [name: string]; close: [] }> {
  private readonly pending = new Map<number, (reply: Message) => void>();
  private nextId = 1;
  private ending = 'it has exited';

  private constructor(
    private readonly socket: Duplex,
    private readonly name: string,
    private readonly timeoutMs: number,
  ) {
    super();
    const lines = new LineSplitter(MAX_MESSAGE_LENGTH);
    socket.on('data', (chunk: Buffer) => {
      try {
        for (const line of lines.push(chunk)) if (line.trim() !== '') this.receive(line);
      } catch (error) {
        this.ending = `its monitor sent nonsense (${messageOf(error)})`;
        socket.destroy();
      }
    });
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      for (const settle of this.pending.values()) settle({ error: { desc: this.ending } });
      this.emit('close');
    });
  }

  /** Takes over a socket on which QEMU greets us. `name` is the guest's, for errors. */
  static async open(socket: Duplex, name: string, timeoutMs = 60_000): Promise<Qmp> {
    const qmp = new Qmp(socket, name, timeoutMs);
    try {
      await qmp.execute('qmp_capabilities');
    } catch (error) {
      qmp.close();
      throw error;
    }
    return qmp;
  }

  execute<T = unknown>(command: string, args: object = {}): Promise<T> {
    const call = `${this.name} ${command} ${JSON.stringify(args)}`;
    return traced('qmp', call, () => this.exchange<T>(command, args));
  }

  close(): void {
    this.socket.destroy();
  }

  private async exchange<T>(command: string, args: object): Promise<T> {
    const id = this.nextId++;
    const subject = `The QEMU of ${this.name}`;
    const reply = new Promise<Message>((resolve) => {
      if (this.socket.destroyed) return resolve({ error: { desc: this.ending } });
      this.pending.set(id, resolve);
      this.socket.write(`${JSON.stringify({ execute: command, arguments: args, id })}\n`);
    });
    const onTimeout = (): Error =>
      timeoutError(
        `${subject} did not answer \`${command}\` on its QMP socket within ${this.timeoutMs / 1000} s.`,
        'Run `allocdb-qemu-testbed stop`, which ends a hung QEMU, then `start`.',
      );
    try {
      const answer = await withDeadline(reply, { timeoutMs: this.timeoutMs, onTimeout });
      if (answer.error === undefined) return answer.return as T;
      const message = `${subject} refused \`${command}\`: ${answer.error.desc}.`;
      throw hostError(message, `See qemu/logs/${this.name}-qemu.log in the workspace.`);
    } finally {
      this.pending.delete(id);
    }
  }

  private receive(line: string): void {
    const message = JSON.parse(line) as Message;
    if (message.event !== undefined) debug('qmp', `${this.name} reports ${message.event}`);
    if (message.event !== undefined) this.emit('event', message.event);
    else if (message.id !== undefined) this.pending.get(message.id)?.(message);
  }
}
