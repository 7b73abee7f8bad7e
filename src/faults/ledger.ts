import type { Cluster } from '../guests/cluster.js';
import { JsonFile } from '../host/json-file.js';
import { Queue } from '../host/queue.js';
import { presentFault } from './describe.js';
import { recordEvent, type TimelineEvent } from './timeline.js';
import type { Effect, FaultRecord, PlannedFault } from './types.js';

interface Stored {
  nextId: number;
  faults: FaultRecord[];
}

/** The faults in force. The switch's rules follow it at once, and its file soon after. */
export class Ledger {
  private readonly file: JsonFile<Stored>;
  private readonly writes = new Queue();
  private state: Stored = { nextId: 1, faults: [] };
  onChange: (() => void) | undefined;

  constructor(private readonly cluster: Cluster) {
    const hint = 'Delete it, then run `allocdb-qemu-testbed stop` and `start`.';
    this.file = new JsonFile(cluster.workspace.faults, 1, hint);
  }

  get faults(): readonly FaultRecord[] {
    return this.state.faults;
  }

  /** What acts on this guest itself, links aside. */
  on(id: number): FaultRecord[] {
    return this.faults.filter(({ targets, links }) => links.length === 0 && targets.includes(id));
  }

  find(id: number, kind: Effect['kind']): FaultRecord | undefined {
    return this.on(id).find(({ effect }) => effect.kind === kind);
  }

  async load(): Promise<void> {
    this.state = (await this.file.read()) ?? this.state;
    this.replace([...this.faults]);
  }

  save(): Promise<void> {
    return this.writes.run(() => this.file.write(this.state));
  }

  /** Gives a fault its id, without putting it in force. */
  number({ effect, targets, links, seed, durationMs }: PlannedFault): FaultRecord {
    const since = Date.now();
    return {
      id: this.state.nextId++,
      effect,
      targets,
      links,
      seed,
      since,
      until: durationMs && since + durationMs,
    };
  }

  /** Counts a fault's time anew, from the moment that it has taken hold. */
  async endAfter(record: FaultRecord, durationMs: number): Promise<FaultRecord> {
    const until = Date.now() + durationMs;
    this.replace(this.faults.map((each) => (each.id === record.id ? { ...each, until } : each)));
    await this.save();
    return { ...record, until };
  }

  add(record: FaultRecord): void {
    this.replace([...this.faults, record]);
  }

  /** Takes guests out of a fault, and the fault out of the ledger once nothing is left of it. */
  release(faultId: number, ids: readonly number[]): void {
    const shrink = (record: FaultRecord): FaultRecord[] => {
      if (record.id !== faultId) return [record];
      const targets = record.targets.filter((id) => !ids.includes(id));
      const links = record.links.filter(({ from, to }) => {
        const [sender, receiver] = [targets.includes(from), targets.includes(to)];
        if (record.effect.kind === 'partition') return sender && receiver;
        return 'to' in record.effect && record.effect.to ? sender : sender || receiver;
      });
      const left = record.links.length > 0 ? links : targets;
      return left.length > 0 ? [{ ...record, targets, links }] : [];
    };
    this.replace(this.faults.flatMap(shrink));
  }

  replace(faults: FaultRecord[]): void {
    this.state.faults = faults;
    this.cluster.switches.cluster.setRules(faults.flatMap(({ links }) => links));
    this.onChange?.();
  }

  announce(
    action: 'fault' | 'heal',
    source: TimelineEvent['source'],
    record: FaultRecord,
    at?: number,
  ): void {
    const { description, id } = presentFault(record);
    recordEvent(this.cluster.workspace, { action, source, description, fault: id }, at);
  }
}
