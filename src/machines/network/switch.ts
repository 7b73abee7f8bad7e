import { stateError } from '../../util/errors.js';
import { AddressTable } from './addresses.js';
import { PREFIX_BYTES } from './frames.js';
import { Link } from './link.js';
import { Port } from './port.js';
import { checkRule, type LinkRule } from './rules.js';
import { TrafficCounter } from './traffic.js';

/** An Ethernet switch between QEMU stream sockets, with rules on each direction of each link. */
export class Switch {
  private readonly addresses: AddressTable;
  private readonly ports = new Map<number, Port>();
  /** By source, then by destination. */
  private readonly links = new Map<number, Map<number, Link>>();
  private readonly taps = new Set<{ listener: (frame: Buffer) => void }>();
  private counter: TrafficCounter | undefined;
  private isClosed = false;

  constructor(ports: readonly { id: number; mac: string }[]) {
    this.addresses = new AddressTable(ports);
    for (const { id } of ports) {
      const port = new Port({
        onFrame: (bytes, start, end) => this.forward(id, bytes, start, end),
        onReadEnd: () => this.ports.forEach(({ outbox }) => outbox?.flush()),
      });
      this.ports.set(id, port);
    }
    for (const from of this.ports.keys()) {
      const others = [...this.ports].filter(([to]) => to !== from);
      this.links.set(from, new Map(others.map(([to, port]) => [to, linkTo(port, from)])));
    }
  }

  /** Makes one attempt. Only if it succeeds does it replace the port's earlier connection. */
  async connect(id: number, socketPath: string): Promise<void> {
    const port = this.ports.get(id);
    if (port === undefined || this.isClosed) {
      const message = this.isClosed ? 'The switch is closed.' : `The switch has no port ${id}.`;
      throw stateError(message, 'Run `stop`, then `start`.');
    }
    await port.connect(socketPath);
  }

  isConnected(id: number): boolean {
    return this.ports.get(id)?.outbox !== undefined;
  }

  /**
   * Replaces all rules, or none if one is not valid. An unchanged rule keeps its random numbers and
   * its frames; a removed one lets its frames go on, in order; a dropped link loses all it held.
   */
  setRules(rules: readonly LinkRule[]): void {
    for (const rule of rules) checkRule(rule, [...this.ports.keys()]);
    for (const [from, links] of this.links) {
      for (const [to, link] of links) {
        link.setRules(rules.filter((rule) => rule.from === from && rule.to === to));
        if (link.isCut) this.ports.get(to)?.outbox?.discard((source) => source === from);
      }
    }
  }

  /** Forgets the frames that rules hold, and those that wait for a guest to read. */
  discardHeld(): void {
    for (const links of this.links.values()) links.forEach((link) => link.discardHeld());
    for (const { outbox } of this.ports.values()) outbox?.discard(() => true);
  }

  /** Hands `listener` a copy of every frame as it enters, before any rule. Returns the remover. */
  tap(listener: (frame: Buffer) => void): () => void {
    const tap = { listener };
    this.taps.add(tap);
    return () => void this.taps.delete(tap);
  }

  /** Starts counting what these ports send to one another. */
  countAmong(ports: readonly number[]): TrafficCounter {
    return (this.counter = new TrafficCounter(ports));
  }

  close(): void {
    this.isClosed = true;
    this.discardHeld();
    this.links.clear();
    this.taps.clear();
    for (const port of this.ports.values()) port.close();
  }

  private forward(from: number, bytes: Buffer, start: number, end: number): void {
    if (this.taps.size > 0) {
      const frame = bytes.subarray(start + PREFIX_BYTES, end);
      for (const { listener } of this.taps) listener(Buffer.from(frame));
    }
    const to = this.addresses.route(from, bytes, start + PREFIX_BYTES);
    if (to !== undefined) this.counter?.count(from, to, bytes, start + PREFIX_BYTES);
    const links = this.links.get(from);
    if (to !== undefined) links?.get(to)?.send(bytes, start, end);
    else for (const link of links?.values() ?? []) link.send(bytes, start, end);
  }
}

function linkTo(port: Port, from: number): Link {
  return new Link({
    add: (bytes, start, end) => port.outbox?.add(from, bytes, start, end),
    flush: () => port.outbox?.flush(),
  });
}
