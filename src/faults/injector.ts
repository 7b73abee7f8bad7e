import type { Cluster } from '../guests/cluster.js';
import { probe } from '../guests/probe.js';
import { messageOf, TestbedError } from '../host/errors.js';
import { Queue } from '../host/queue.js';
import { freshSeed } from '../host/random.js';
import { allEnded } from '../host/wait.js';
import { CONTROL } from '../workspace/topology.js';
import { describeFault, presentFault } from './describe.js';
import { damageFiles } from './file-effects.js';
import { applyEffect, HEALING_ORDER, undoEffect, type Patient } from './guest-effects.js';
import type { Ledger } from './ledger.js';
import { parseFaultRequest, planFault, targetsOf } from './plan.js';
import type { Target } from './request.js';
import { needsLeader, type Scene } from './targets.js';
import type { TimelineEvent } from './timeline.js';
import type { Fault, FaultRecord, GuestEffect, PlannedFault } from './types.js';

/** Which part of which faults to heal. */
export interface Selection {
  which: (record: FaultRecord) => boolean;
  /** All of a fault's guests unless given. */
  guests?: number[];
}

const APPLYING_MS = 30_000;

/** Puts faults in force and takes them out, keeping the ledger true at every step. */
export class Injector {
  /** One change at a time in each guest. Link faults wait for none of them. */
  private readonly queues: Queue[];

  constructor(
    private readonly cluster: Cluster,
    private readonly ledger: Ledger,
  ) {
    this.queues = cluster.machines.map(() => new Queue());
  }

  async inject(value: unknown): Promise<Fault> {
    const request = parseFaultRequest(value);
    const planned = planFault(request, await this.scene(targetsOf(request), request.seed));
    const { effect, targets, seed } = planned;
    const machines = targets.map((id) => this.cluster.machine(id));
    const record =
      effect.kind === 'file-corrupt' || effect.kind === 'file-truncate'
        ? this.ledger.number({ ...planned, effect: await damageFiles(effect, machines, seed) })
        : await this.putInForce(planned);
    this.ledger.announce('fault', 'command', record);
    return presentFault(record);
  }

  /** Gives what was healed. Whatever can be healed is, before any failure is thrown. */
  async heal({ which, guests }: Selection, source: TimelineEvent['source']): Promise<Fault[]> {
    const chosen = (id: number): boolean => guests?.includes(id) ?? true;
    const healed: Fault[] = [];
    const done = (record: FaultRecord, ids: number[]): void => {
      this.ledger.release(record.id, ids);
      // Half of a partition has no description of its own.
      const part = record.effect.kind === 'partition' ? record : { ...record, targets: ids };
      this.ledger.announce('heal', source, part);
      healed.push(presentFault(part));
    };
    for (const record of this.ledger.faults.filter(which)) {
      const ids = record.targets.filter(chosen);
      if (record.links.length > 0 && ids.length > 0) done(record, ids);
    }
    const healGuest = async (id: number): Promise<void> => {
      const rank = (record: FaultRecord): number => HEALING_ORDER.indexOf(record.effect.kind);
      for (const record of this.ledger
        .on(id)
        .filter(which)
        .sort((a, b) => rank(a) - rank(b))) {
        await undoEffect(record.effect as GuestEffect, this.patient(id, record)).catch(
          (error: unknown) => {
            throw failure(`Could not heal ${describeFault(record.effect, [id])}`, error);
          },
        );
        done(record, [id]);
        await this.ledger.save();
      }
    };
    const ids = this.cluster.machines
      .map(({ id }) => id)
      .filter((id) => chosen(id) && this.ledger.on(id).some(which));
    await allEnded([this.ledger.save(), ...ids.map((id) => this.inTurn(id, () => healGuest(id)))]);
    return healed;
  }

  /** Asks the replicas who leads only where a target depends on it. */
  async scene(targets: (Target | undefined)[], seed = freshSeed()): Promise<Scene> {
    const asked = needsLeader(targets)
      ? this.cluster.machines.filter(({ id }) => id !== CONTROL)
      : [];
    const conditions = await Promise.all(asked.map((machine) => probe(machine, 'role', 15_000)));
    const leaders = conditions.filter(({ leader }) => leader).map(({ id }) => id);
    return { replicas: this.cluster.plan.replicas, leaders, seed };
  }

  patient(id: number, without?: FaultRecord): Patient {
    const effects = this.ledger
      .on(id)
      .filter((record) => record.id !== without?.id)
      .map(({ effect }) => effect);
    return { cluster: this.cluster, machine: this.cluster.machine(id), effects };
  }

  inTurn<T>(id: number, task: () => Promise<T>): Promise<T> {
    return this.queues[id]?.run(task) ?? task();
  }

  private async putInForce(planned: PlannedFault): Promise<FaultRecord> {
    const effect = planned.effect as GuestEffect;
    const guests = planned.links.length > 0 ? [] : planned.targets;
    if (guests.length > 0)
      await allEnded(guests.map((id) => this.inTurn(id, () => this.expectAwake(id, effect))));
    for (const id of guests) this.expectFree(id, effect);
    // Stored before it is applied, so that a supervisor that dies now leaves nothing unknown.
    const record = this.ledger.number(planned);
    // Its timer must not run out while it is still being applied.
    this.ledger.add({ ...record, until: record.until && record.until + APPLYING_MS });
    const applied: number[] = [];
    const apply = async (id: number): Promise<void> => {
      // A crash that failed found the service stopped, and undoing it would start the service.
      if (effect.kind !== 'crash') applied.push(id);
      await applyEffect(effect, this.patient(id));
      if (effect.kind === 'crash') applied.push(id);
    };
    try {
      await this.ledger.save();
      await allEnded(guests.map((id) => this.inTurn(id, () => apply(id))));
    } catch (error) {
      await Promise.allSettled(
        applied.map((id) => this.inTurn(id, () => undoEffect(effect, this.patient(id, record)))),
      );
      this.ledger.release(record.id, record.targets);
      await this.ledger.save().catch(() => undefined);
      throw failure(`${describeFault(effect, record.targets)} did not take effect`, error);
    }
    return planned.durationMs === undefined
      ? record
      : this.ledger.endAfter(record, planned.durationMs);
  }

  private async expectAwake(id: number, { kind }: GuestEffect): Promise<void> {
    const machine = this.cluster.machine(id);
    // The power can be cut on a guest that is paused, and on a QEMU that hangs.
    if (kind === 'power-off' && machine.running) return;
    await machine.expectAwake();
  }

  private expectFree(id: number, effect: GuestEffect): void {
    const existing = effect.kind === 'clock' ? undefined : this.ledger.find(id, effect.kind);
    if (existing === undefined) return;
    const message = `${describeFault(existing.effect, [id])} is in force already.`;
    throw new TestbedError(
      'fault',
      message,
      `Run \`allocdb-qemu-testbed fault heal ${id}\` first.`,
    );
  }
}

function failure(subject: string, cause: unknown): TestbedError {
  const hint = cause instanceof TestbedError ? cause.hint : 'See `allocdb-qemu-testbed status`.';
  return new TestbedError('fault', `${subject}: ${messageOf(cause)}`, hint, { cause });
}
