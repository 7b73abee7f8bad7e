import { setClock } from '../guests/clock.js';
import type { Cluster } from '../guests/cluster.js';
import type { Machine } from '../guests/machine.js';
import { probe } from '../guests/probe.js';
import { TestbedError } from '../host/errors.js';
import { waitFor } from '../host/wait.js';
import { failDataDisk, mendDataDisk, throttleDataDisk } from '../qemu/disk-faults.js';
import type { Effect, GuestEffect } from './types.js';

/** One guest, with the effects that are on it once the change in hand has been made. */
export interface Patient {
  cluster: Cluster;
  machine: Machine;
  effects: Effect[];
}

/** Each may need those before it to have been undone: nothing heals in a guest that is off. */
export const HEALING_ORDER: readonly Effect['kind'][] = [
  'power-off',
  'pause',
  'disk-slow',
  'pause-process',
  'disk-error',
  'disk-full',
  'clock',
  'isolate',
  'crash',
];

/** These are kept in a guest's memory, so a reboot or a power cut ends them. */
export const ENDS_WITH_MEMORY: readonly Effect['kind'][] = ['pause', 'pause-process', 'crash'];

/** These are kept on a guest's disks, so they must be undone after a `stop` and a `start`. */
export const OUTLASTS_STOP: readonly Effect['kind'][] = ['disk-full', 'clock', 'isolate'];

const BOOT_TIMEOUT_MS = 30 * 60_000;

export async function applyEffect(effect: GuestEffect, patient: Patient): Promise<unknown> {
  const { cluster, machine } = patient;
  switch (effect.kind) {
    case 'power-off':
      return cluster.kill(machine);
    case 'pause':
      await machine.execute('stop');
      return cluster.reportSilent(machine);
    case 'pause-process':
      return machine.call(['service-pause']);
    case 'disk-slow':
      return throttleDataDisk(await machine.qmp(), effect.iops);
    case 'disk-error':
      await failDataDisk(await machine.qmp(), effect.writes);
      // Reads that the guest's cache can serve would never meet the error.
      return effect.writes || machine.call(['drop-caches']);
    case 'disk-full':
      return machine.call(['disk-fill']);
    case 'clock':
      return correctClock(patient);
    case 'crash':
    case 'isolate':
      return machine.call([effect.kind]);
  }
}

/** Harmless where the effect was only partly applied, or not at all. */
export async function undoEffect(effect: GuestEffect, patient: Patient): Promise<unknown> {
  const { machine, effects } = patient;
  const has = (...kinds: Effect['kind'][]): boolean =>
    effects.some(({ kind }) => kinds.includes(kind));
  const revive = async (): Promise<unknown> =>
    has('crash', 'pause-process', 'disk-error', 'disk-full') || machine.call(['service-revive']);
  switch (effect.kind) {
    case 'power-off':
      return powerOn(patient);
    case 'pause':
      await machine.execute('cont');
      return correctClock(patient);
    case 'pause-process':
      return machine.call(['service-resume']);
    case 'disk-slow':
      return machine.running && throttleDataDisk(await machine.qmp(), 0);
    case 'disk-error':
      await machine.expectAwake();
      await mendDataDisk(await machine.qmp());
      await machine.call(['disk-recover'], 600_000);
      return revive();
    case 'disk-full':
      await machine.call(['disk-free']);
      return revive();
    case 'clock':
      return correctClock(patient);
    case 'crash':
      return machine.call(['restart-if-stopped']);
    case 'isolate':
      return machine.call(['heal']);
  }
}

/** Launches a guest with the disk faults that it is under, and leaves it held. */
export async function launchUnderFaults(
  { cluster, machine, effects }: Patient,
  extra?: string[],
): Promise<void> {
  await cluster.launch(machine, extra);
  for (const effect of effects) {
    if (effect.kind === 'disk-slow') await throttleDataDisk(await machine.qmp(), effect.iops);
    if (effect.kind === 'disk-error') await failDataDisk(await machine.qmp(), effect.writes);
  }
}

/** A guest's clock stands still while it is paused. This puts it where the faults say it is. */
export function correctClock({ machine, effects }: Patient): Promise<void> {
  const offsets = effects.map((effect) => (effect.kind === 'clock' ? effect.offsetMs : 0));
  return setClock(
    machine,
    offsets.reduce((sum, offset) => sum + offset, 0),
  );
}

/** Returns once the guest has booted and started its service, which may not be healthy yet. */
async function powerOn(patient: Patient): Promise<void> {
  const { machine, effects } = patient;
  if (!machine.running) await launchUnderFaults(patient);
  await machine.execute('cont');
  const hint = `See \`allocdb-qemu-testbed logs ${machine.name} --console\`.`;
  const booted = async (): Promise<boolean> => {
    const { phase } = await probe(machine, 'boot', 10_000);
    if (phase === 'off') throw await machine.exitError();
    if (phase !== 'failed') return phase === 'ready';
    if (effects.some(({ kind }) => kind === 'disk-error' || kind === 'disk-full')) return true;
    throw new TestbedError('guest', `${machine.name} failed to boot.`, hint);
  };
  const onTimeout = (): Error =>
    new TestbedError('timeout', `${machine.name} did not boot in time.`, hint);
  await waitFor(booted, { timeoutMs: BOOT_TIMEOUT_MS, intervalMs: 200, onTimeout });
  await correctClock(patient);
}
