import { MAX_LEARNED_ADDRESSES } from './limits.js';

const MAC_BYTES = 6;

/** Which port each MAC address is behind. */
export class AddressTable {
  private readonly fixed: ReadonlyMap<number, number>;
  private readonly learned = new Map<number, number>();
  /** The last question and its answer. Frames come in runs with the same twelve address bytes. */
  private last?: { from: number; head: number; middle: number; tail: number; to?: number };

  constructor(ports: readonly { id: number; mac: string }[]) {
    this.fixed = new Map(ports.map(({ id, mac }) => [parseInt(mac.replaceAll(':', ''), 16), id]));
  }

  /**
   * Learns the source of the frame at `offset`, which came in on port `from`, and returns the port of
   * its destination. Undefined means every port.
   */
  route(from: number, bytes: Buffer, offset: number): number | undefined {
    const head = bytes.readInt32BE(offset);
    const middle = bytes.readInt32BE(offset + 4);
    const tail = bytes.readInt32BE(offset + 8);
    const { last } = this;
    if (last?.from === from && last.head === head && last.middle === middle && last.tail === tail) {
      return last.to;
    }
    const isGroup = (bytes.readUInt8(offset + MAC_BYTES) & 1) === 1;
    if (!isGroup) this.learn(bytes.readUIntBE(offset + MAC_BYTES, MAC_BYTES), from);
    const destination = bytes.readUIntBE(offset, MAC_BYTES);
    const to = this.fixed.get(destination) ?? this.learned.get(destination);
    this.last = { from, head, middle, tail, to };
    return to;
  }

  private learn(address: number, port: number): void {
    if (this.fixed.has(address)) return;
    // A map keeps the order of insertion, so its first key is the one unused for longest.
    this.learned.delete(address);
    this.learned.set(address, port);
    if (this.learned.size <= MAX_LEARNED_ADDRESSES) return;
    const [oldest = address] = this.learned.keys();
    this.learned.delete(oldest);
  }
}
