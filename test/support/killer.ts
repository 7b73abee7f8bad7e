import { expect } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { isAlive, signalProcess } from '../../src/util/processes.js';
import { shuffled } from '../../src/util/random.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGKILL'];

/** Signals commands at random moments, and counts the signals that hit a live process. */
export class Killer {
  /** Whether the last signal hit, and what it was. */
  hit = false;
  last = '';
  /** While true, commands are timed and get no signal. */
  measuring = false;
  private readonly counts = new Map();

  /** `durations` are in milliseconds by kind of command, and `launch` is Node's own start. */
  constructor(
    private readonly files,
    private readonly durations,
  ) {}

  /** Signals the command, or its children too as a terminal does, and now and then kills the supervisor as well. */
  async interrupt(kind, random, run) {
    const [signal] = shuffled(SIGNALS, random);
    const group = random() < 0.5;
    const supervisorToo = random() < 0.3;
    // Little can go wrong before the command's own code runs, so few signals are spent there.
    const from = random() < 0.1 ? 0 : Math.min(this.durations.launch, this.durations[kind] / 2);
    const after = Math.round(from + random() * (this.durations[kind] - from));
    this.last = `${kind}, ${signal} after ${after} ms${group ? ' to the group' : ''}${supervisorToo ? ', and the supervisor' : ''}`;
    this.hit = false;
    const began = performance.now();
    const child = run({ detached: true });
    const send = () => {
      if (child.exitCode !== null || !isAlive(child.pid)) return;
      this.hit = true;
      signalProcess(group ? -child.pid : child.pid, signal);
      if (supervisorToo)
        for (const pid of processesOf(this.files).supervisors) signalProcess(pid, 'SIGKILL');
    };
    const timer = this.measuring ? undefined : setTimeout(send, after);
    const result = await child;
    clearTimeout(timer);
    expect(result.stderr).not.toContain('This is a bug');
    if (!this.hit) expect(result).toMatchObject({ exitCode: 0 });
    // It was already exiting.
    if (signal === 'SIGKILL' && result.signal !== signal) this.hit = false;
    // Only a miss shows how long a command takes, so hits stretch the estimate until there is one.
    this.durations[kind] = this.hit ? this.durations[kind] * 1.01 : performance.now() - began;
    const row = this.row(kind);
    if (!this.measuring) row[this.hit ? signal : 'missed']++;
    if (this.hit && supervisorToo) row.supervisor++;
  }

  get total() {
    return [...this.counts.values()].reduce((sum, row) => sum + hitsOf(row), 0);
  }

  /** Adds to the time that the rounds of a kind took. */
  spent(kind, milliseconds) {
    this.row(kind).seconds += milliseconds / 1000;
  }

  summary() {
    const columns = [...SIGNALS, 'supervisor', 'missed', 'seconds'];
    const line = (name, cells) =>
      name.padEnd(10) + cells.map((cell) => String(cell).padStart(11)).join('');
    const rows = [...this.counts].map(([kind, row]) =>
      line(kind, [hitsOf(row), ...columns.map((column) => Math.round(row[column]))]),
    );
    return [
      `${this.total} signals hit a live process`,
      line('command', ['hits', ...columns]),
      ...rows,
    ].join('\n');
  }

  private row(kind) {
    const empty = { SIGINT: 0, SIGTERM: 0, SIGKILL: 0, supervisor: 0, missed: 0, seconds: 0 };
    if (!this.counts.has(kind)) this.counts.set(kind, empty);
    return this.counts.get(kind);
  }
}

function hitsOf(row) {
  return SIGNALS.reduce((sum, signal) => sum + row[signal], 0);
}
