import { createConnection, type Socket } from 'node:net';
import { errnoOf, guestError, messageOf, TestbedError } from '../../util/errors.js';
import { FrameReader, type FrameSink } from './frames.js';
import { Outbox } from './outbox.js';

export interface PortHandlers {
  onFrame: FrameSink;
  /** The last chance to copy the frames of one read. */
  onReadEnd: () => void;
}

/** One guest's place on the switch, through all the connections that come and go there. */
export class Port {
  /** The connection in use, and those still being made. */
  private readonly sockets = new Set<Socket>();
  private current?: { socket: Socket; outbox: Outbox };

  constructor(private readonly handlers: PortHandlers) {}

  /** Undefined while nothing is attached. */
  get outbox(): Outbox | undefined {
    return this.current?.socket.destroyed === false ? this.current.outbox : undefined;
  }

  /** A Unix socket accepts or refuses at once, so this needs no deadline. */
  connect(path: string): Promise<void> {
    const socket = this.open(path);
    return new Promise((resolve, reject) => {
      socket.once('connect', () => {
        this.current?.socket.destroy();
        this.current = { socket, outbox: new Outbox(socket) };
        resolve();
      });
      // Once connected, an error only means that the guest is gone, and the port is detached.
      socket.on('error', (error) => reject(unreachable(path, error)));
      socket.once('end', () => socket.destroy());
      socket.once('close', () => {
        this.sockets.delete(socket);
        if (this.current?.socket === socket) this.current = undefined;
        reject(unreachable(path, 'the switch was closed'));
      });
    });
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private open(path: string): Socket {
    const reader = new FrameReader();
    const callback = (count: number): boolean => {
      const isValid = reader.consume(count, this.handlers.onFrame);
      this.handlers.onReadEnd();
      if (!isValid) socket.destroy();
      return true;
    };
    const socket = createConnection({ path, onread: { buffer: () => reader.space(), callback } });
    this.sockets.add(socket);
    return socket;
  }
}

function unreachable(path: string, cause: unknown): TestbedError {
  const message = `The switch cannot connect to ${path}: ${errnoOf(cause) ?? messageOf(cause)}.`;
  return guestError(message, 'Check with `status` that the guest runs.', { cause });
}
