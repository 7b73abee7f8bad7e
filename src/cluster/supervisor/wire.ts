import type { Socket } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { ignored } from '../../util/debug.js';

const CHANNELS = ['message', 'stdin', 'stdout', 'stderr'] as const;
type Channel = (typeof CHANNELS)[number];
type Stream = Exclude<Channel, 'message'>;

const HEADER_BYTES = 5;
const MAX_FRAME_BYTES = 16 * 2 ** 20;

/**
 * JSON messages and three byte streams over one socket. A frame is a channel's number, a 4-byte
 * length and that many bytes. An empty frame ends its stream.
 */
export class Wire<Incoming, Outgoing> {
  onMessage: (message: Incoming) => void = () => undefined;
  private readonly readers = new Map<Channel, Readable>();
  private buffered: Buffer = Buffer.alloc(0);

  constructor(readonly socket: Socket) {
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on(
      'error',
      (error) => ignored('a connection to the supervisor')(error) ?? socket.destroy(),
    );
  }

  send(message: Outgoing): void {
    this.write('message', Buffer.from(JSON.stringify(message)));
  }

  /** Ask before the first frame can come: frames of a stream that nobody reads are dropped. */
  reader(stream: Stream): Readable {
    const reader = new Readable({ read: () => this.socket.resume() });
    reader.on('close', () => this.socket.resume());
    this.readers.set(stream, reader);
    return reader;
  }

  writer(stream: Stream): Writable {
    return new Writable({
      write: (chunk: Buffer, _, done) => {
        for (let at = 0; at < chunk.length; at += MAX_FRAME_BYTES) {
          this.write(stream, chunk.subarray(at, at + MAX_FRAME_BYTES));
        }
        this.whenDrained(done);
      },
      final: (done) => {
        this.write(stream, Buffer.alloc(0));
        done();
      },
    });
  }

  private write(channel: Channel, payload: Buffer): void {
    if (!this.socket.writable) return;
    const header = Buffer.of(CHANNELS.indexOf(channel), 0, 0, 0, 0);
    header.writeUInt32BE(payload.length, 1);
    this.socket.write(Buffer.concat([header, payload]));
  }

  private whenDrained(done: () => void): void {
    if (!this.socket.writableNeedDrain) return done();
    const finish = (): void => {
      this.socket.off('drain', finish).off('close', finish);
      done();
    };
    this.socket.on('drain', finish).on('close', finish);
  }

  private receive(chunk: Buffer): void {
    this.buffered = this.buffered.length === 0 ? chunk : Buffer.concat([this.buffered, chunk]);
    while (this.buffered.length >= HEADER_BYTES) {
      const channel = CHANNELS[this.buffered.readUInt8(0)];
      const end = HEADER_BYTES + this.buffered.readUInt32BE(1);
      if (channel === undefined || end > HEADER_BYTES + MAX_FRAME_BYTES)
        return void this.socket.destroy();
      if (this.buffered.length < end) return;
      const payload = this.buffered.subarray(HEADER_BYTES, end);
      this.buffered = this.buffered.subarray(end);
      this.deliver(channel, payload);
    }
  }

  private deliver(channel: Channel, payload: Buffer): void {
    if (channel === 'message') {
      let message: Incoming;
      try {
        message = JSON.parse(payload.toString()) as Incoming;
      } catch (error) {
        ignored('reading a message')(error);
        return void this.socket.destroy();
      }
      return this.onMessage(message);
    }
    const reader = this.readers.get(channel);
    if (reader === undefined || reader.destroyed) return;
    if (payload.length === 0) reader.push(null);
    else if (!reader.push(payload)) this.socket.pause();
  }
}
