const ETHER_TYPE_OFFSET = 12;
const IPV4 = 0x0800;
const IPV6 = 0x86dd;

/** What one guest has sent to another. */
export interface LinkTraffic {
  from: number;
  to: number;
  packets: number;
  /** When the last one was sent, in ISO 8601. */
  lastAt: string;
}

/**
 * Counts the IP packets that some ports address to one another. ARP and broadcasts are left out,
 * since a guest sends those unasked.
 */
export class TrafficCounter {
  private readonly links = new Map<string, Omit<LinkTraffic, 'lastAt'> & { lastMs: number }>();

  constructor(private readonly ports: readonly number[]) {}

  /** For the frame at `offset`, whose destination is behind the port `to`. */
  count(from: number, to: number, bytes: Buffer, offset: number): void {
    if (from === to || !this.ports.includes(from) || !this.ports.includes(to)) return;
    const type = bytes.readUInt16BE(offset + ETHER_TYPE_OFFSET);
    if (type !== IPV4 && type !== IPV6) return;
    const key = `${from} ${to}`;
    const packets = (this.links.get(key)?.packets ?? 0) + 1;
    this.links.set(key, { from, to, packets, lastMs: Date.now() });
  }

  read(): LinkTraffic[] {
    return [...this.links.values()]
      .map(({ lastMs, ...link }) => ({ ...link, lastAt: new Date(lastMs).toISOString() }))
      .sort((a, b) => a.from - b.from || a.to - b.to);
  }
}
