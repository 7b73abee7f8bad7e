import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { findTool } from '../../src/util/tools.js';
import { address, macAddress } from '../../src/machines/workspace/topology.js';
import { asRoot, eventually, sharedBed, theLeader } from '../support/beds.js';
import { contents, put, putSoon } from '../support/etcd.js';
import { scratchFolder } from '../support/scratch.js';

const { bed, tb } = sharedBed();
const guest = (id) => bed.guest(id || 'control');

/** The replies to pings on the cluster network, in the order in which they came. */
async function ping(from, to, count = 3, network = 'cluster') {
  const line = `ping -c ${count} -i 0.02 -W 2 ${address(to, network)} || true`;
  const replies = (await asRoot(guest(from), line)).matchAll(
    /seq=(\d+) .*time=([\d.]+) ms( \(DUP!\))?/g,
  );
  return [...replies].map(([, seq, ms, repeated]) => ({
    seq: Number(seq),
    ms: Number(ms),
    repeated,
  }));
}
const reaches = async (from, to, network?) => (await ping(from, to, 3, network)).length > 0;

/** A counter of the guest's kernel, such as Icmp's InEchos. */
async function counter(id, protocol, name) {
  const [names, values] = (await asRoot(guest(id), `grep ^${protocol}: /proc/net/snmp`))
    .split('\n')
    .map((line) => line.split(' '));
  return Number(values[names.indexOf(name)]);
}

/** So that what a test counts does not hang on an ARP exchange under the same fault. */
async function pinNeighbours(a, b) {
  const pin = (on, to) =>
    asRoot(guest(on), `busybox arp -s ${address(to, 'cluster')} ${macAddress(to, 'cluster')}`);
  await Promise.all([pin(a, b), pin(b, a)]);
}

describe('partitions', () => {
  test('the minority refuses writes while the majority accepts them', async () => {
    const old = await theLeader(bed);
    const other = (old % 3) + 1;
    expect(await tb.ok(['fault', 'partition', 'leader', 'followers'])).toMatch(
      new RegExp(`^fault=partition ${old} \\d,\\d\n`),
    );
    await expect(put(bed, old, 'k', 'minority')).rejects.toThrow(
      /etcd on replica.*(timed out|no leader|deadline)/,
    );
    await putSoon(bed, other, 'k', 'majority');
    // The control guest still reaches it, management is untouched, and the link is up.
    expect(await contents(bed, old)).toEqual({});
    expect(await reaches(old, other, 'management')).toBe(true);
    expect(await asRoot(guest(old), 'cat /sys/class/net/cluster0/carrier')).toBe('1');
    expect(await tb.ok(['fault', 'heal'])).toMatch(/^healed=partition/);
    await eventually(() => contents(bed, old)).toEqual({ k: 'majority' });
  });

  test('a one-way partition is one-way', async () => {
    await pinNeighbours(1, 2);
    await tb.ok(['fault', 'partition', 1, 2, '--one-way']);
    expect(await Promise.all([ping(1, 2), ping(2, 1)])).toEqual([[], []]);
    expect([await counter(1, 'Icmp', 'InEchos'), await counter(2, 'Icmp', 'InEchos')]).toEqual([
      3, 0,
    ]);
    await bed.fault.heal(2);
    expect(await reaches(1, 2)).toBe(true);
  });

  test('a bridge reaches both sides, and the control guest is cut off only when named', async () => {
    const { targets } = await bed.fault.partition({ shape: 'bridge', seed: 1 });
    const bridge = 6 - targets[0] - targets[1];
    const paths = [targets, [bridge, targets[0]], [bridge, targets[1]], [0, targets[0]]];
    expect(await Promise.all(paths.map(([from, to]) => reaches(from, to)))).toEqual([
      false,
      true,
      true,
      true,
    ]);
    await bed.fault.heal();
    await bed.fault.partition(['control', 1], [2, 3]);
    expect(await Promise.all([reaches(0, 1), reaches(0, 2)])).toEqual([true, false]);
  });

  test('a partition outlasts a power cycle, and does not stall the boot', async () => {
    await bed.fault.partition(3);
    await bed.fault.powerOff(3);
    await bed.fault.powerOn(3);
    expect(await Promise.all([reaches(3, 1), reaches(0, 3)])).toEqual([false, true]);
    await bed.fault.heal();
    await bed.waitUntilHealthy();
  });

  test('--for heals after the command has gone, and the timeline has both ends', async () => {
    const { id, since, until } = await tb.json(['fault', 'partition', 1, '--for', '4s']);
    expect(Date.parse(until) - Date.parse(since)).toBeGreaterThanOrEqual(4000);
    await eventually(() => bed.fault.list()).toEqual([]);
    const events = (await tb.json(['timeline'])).filter((event) => event.fault === id);
    expect(events).toMatchObject([
      { action: 'fault', source: 'command', description: 'partition 1 2,3' },
      { action: 'heal', source: 'timer', description: 'partition 1 2,3' },
    ]);
    expect(Date.parse(events[1].time)).toBeGreaterThanOrEqual(Date.parse(until) - 5);
    await eventually(() => reaches(1, 2)).toBe(true);
  });
});

test('delay acts on both directions or on one, and delays add up', async () => {
  const fastest = async (from, to) => Math.min(...(await ping(from, to, 5)).map(({ ms }) => ms));
  await pinNeighbours(0, 2);
  await tb.ok(['fault', 'delay', 2, '200ms', '--jitter', '20ms']);
  expect(await fastest(0, 2)).toBeGreaterThanOrEqual(355);
  await tb.ok(['fault', 'delay', 'control', '300ms', '--to', '2']);
  expect(await fastest(0, 2)).toBeGreaterThanOrEqual(655);
  await eventually(() => fastest(0, 1)).toBeLessThan(150);
  await bed.fault.heal();
  await eventually(() => fastest(0, 2)).toBeLessThan(150);
});

test('loss, duplicate, reorder and corrupt each show in pings, and end when healed', async () => {
  await pinNeighbours(0, 2);
  const inOrder = Array.from({ length: 40 }, (_, seq) => seq);
  const under = async (kind, share) => {
    await tb.ok(['fault', kind, 'control', share, '--to', 2, '--seed', 1]);
    const replies = await ping(0, 2, 40);
    await bed.fault.heal();
    return replies.map(({ seq }) => seq);
  };
  const lossy = await under('loss', '50%');
  expect(lossy.length).toBeGreaterThan(8);
  expect(lossy.length).toBeLessThan(32);

  const doubled = await under('duplicate', '100%');
  expect(doubled.filter((seq) => seq === 7)).toHaveLength(2);

  const shuffled = await under('reorder', '50%');
  expect(shuffled).not.toEqual(inOrder);
  expect(shuffled.toSorted((a, b) => a - b)).toEqual(inOrder);

  expect(await counter(2, 'Icmp', 'InCsumErrors')).toBe(0);
  expect(await under('corrupt', '100%')).toEqual([]);
  expect(await counter(2, 'Icmp', 'InCsumErrors')).toBeGreaterThan(10);

  await eventually(async () => (await ping(0, 2, 40)).map(({ seq }) => seq)).toEqual(inOrder);
});

test('bandwidth holds TCP to the rate, and loses no byte', async () => {
  // Seconds that the sender takes, by the guest's own clock, until the receiver has counted it all.
  const transfer = async () => {
    await asRoot(
      guest(2),
      `setsid nc -l -p 7000 -e sh -c 'head -c 250000 | wc -c' < /dev/null > /dev/null 2>&1 &`,
    );
    const send = `exec 3<>/dev/tcp/${address(2, 'cluster')}/7000; from=$EPOCHREALTIME; head -c 250000 /dev/zero >&3; echo $(cat <&3) $from $EPOCHREALTIME`;
    let reply;
    await eventually(
      async () => (reply = await bed.control.exec(['bash', '-ec', send])),
    ).toBeDefined();
    const [bytes, from, to] = reply.stdout.split(' ').map(Number);
    expect(bytes).toBe(250_000);
    return to - from;
  };
  await tb.ok(['fault', 'bandwidth', 2, '500kbit']);
  expect(await transfer()).toBeGreaterThanOrEqual(4);
  await bed.fault.heal();
  await eventually(transfer).toBeLessThan(3);
});

test('capture writes what tshark reads, for the network asked for', async ({ skip }) => {
  skip(findTool('tshark') === undefined, 'tshark is not installed');
  const output = join(scratchFolder(), 'a.pcap');
  const capturing = tb(['capture', '--network', 'management', '--output', output]);
  await new Promise((resolve) => capturing.stderr.once('data', resolve));
  await Promise.all([ping(1, 3, 3, 'management'), ping(1, 2, 3)]);
  capturing.kill('SIGINT');
  expect(await capturing).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/frames=[1-9]\d*\ndropped=0/),
  });
  const { stdout } = await execa('tshark', [
    '-n',
    '-r',
    output,
    '-Y',
    'icmp.type == 8',
    '-T',
    'fields',
    '-e',
    'ip.dst',
  ]);
  expect(stdout.split('\n')).toEqual(Array(3).fill('172.31.0.13'));
});

test('a bad target, duration or rate is refused before anything changes', async () => {
  const before = await bed.timeline();
  for (const [args, message] of [
    ['partition 1 2,4', '"4" is not a target'],
    ['partition 1,2 2,3', 'two groups'],
    ['delay 2 100', 'not a valid delay'],
    ['loss 2 110%', 'not a valid percentage'],
    ['bandwidth 2 fast', 'not a valid rate'],
    ['power-off 1,2 --for soon', 'not a valid duration'],
    ['pause control', 'Only network faults'],
  ]) {
    expect(await tb(['fault', ...args.split(' ')])).toMatchObject({
      exitCode: 64,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  }
  expect(await bed.timeline()).toEqual(before);
  expect(await tb.ok(['fault', 'list'])).toBe('no faults in force');
});
