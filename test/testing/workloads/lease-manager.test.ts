import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkClient } from '../../../src/testing/runs/check-client/check.js';
import { LongHolds } from '../../../src/testing/workloads/long-holds.js';
import { packageFile } from '../../../src/util/locations.js';
import { ownBed } from '../clients/own-bed.js';

const MANAGER = packageFile('test', 'testing', 'workloads', 'lease-manager.mjs');

/** Runs until the manager has reported `reports` times. */
async function run(workload, clientArg, { reports = 2, ...more } = {}) {
  const own = await ownBed();
  const given = { workload, clientArg, options: { ttl: '1s' }, ...more };
  const result = await own.run(MANAGER, given, () => own.state.requests >= reports);
  return { ...result, anomalies: result.violations.map(({ anomaly }) => anomaly) };
}

describe.each(['lock', 'lease'])(
  '%s, on a manager without tokens that must be told each TTL,',
  (workload) => {
    it.each([3, 1])('catches "no holder" from one replica, with %d clients', async (clients) => {
      const { verdict, violations } = await run(workload, ['cut-off'], { clients });
      expect(verdict).toBe('invalid');
      const { operations } = violations[0];
      expect(operations[0].input).toBe(60_000);
      expect(operations).toContainEqual(expect.objectContaining({ replica: 3, outcome: 'ok' }));
    });

    it('takes one TTL only with long-ttl=off', async () => {
      const { verdict, counts, operations } = await run(workload, [], {
        options: { ttl: '1s', 'long-ttl': 'off' },
        clients: 10,
        reports: 1,
      });
      expect([verdict, counts.unknown]).toEqual(['valid', 0]);
      const begun = operations.filter(({ f }) => f === 'acquire' || f === 'grant');
      expect(new Set(begun.map(({ input }) => input))).toEqual(new Set([1000]));
    });

    it.each([
      [undefined, 'invalid'],
      ['700ms', 'valid'],
    ])('with a coarse clock and a tolerance of %s is %s', async (clockTolerance, expected) => {
      const options = { ttl: '1s', 'long-ttl': '1s' };
      const { verdict, reason } = await run(workload, ['ticks'], {
        options,
        clockTolerance,
        reports: 5,
      });
      expect(verdict, reason).toBe(expected);
    });
  },
);

it.each([
  ['own-names', 'valid', []],
  ['steals', 'invalid', ['two-holders']],
])('a lock without tokens that %s is %s', async (fault, expected, some) => {
  const { verdict, anomalies } = await run('lock', [fault], { clients: 10, reports: 1 });
  expect([verdict, anomalies]).toEqual([expected, expect.arrayContaining(some)]);
});

it.each([
  [undefined, 'valid'],
  ['effect', 'invalid'],
])(
  'a lock whose TTL starts before it is taken, with ttlFrom %s, is %s',
  async (ttlFrom, expected) => {
    const more = { options: { ttl: '1s', 'long-ttl': 'off' }, clients: 6, reports: 6, ttlFrom };
    const { verdict, reason } = await run('lock', ['two-steps'], more);
    expect(verdict, reason).toBe(expected);
  },
);

it('leaves the next long lock to another client, when one cannot get it', () => {
  const holds = new LongHolds({ options: { ttl: '5s', 'long-ttl': '1m' } });
  const cutOff = holds.taker();
  const other = holds.taker();
  expect([0, 10, 400, 1900].map((now) => cutOff(now) !== undefined)).toEqual([
    true,
    false,
    false,
    false,
  ]);
  other(1900)('long-lock-2');
  expect(holds.pick(() => 0)).toBe('long-lock-2');
  expect([11_000, 11_900].map((now) => cutOff(now) !== undefined)).toEqual([false, true]);
});

describe('check-client', () => {
  const check = async (...clientArg) => {
    const { workloads } = await checkClient((await ownBed()).bed, { client: MANAGER, clientArg });
    return workloads.filter(({ workload }) => ['lease', 'lock'].includes(workload));
  };

  it.each([[[]], [['own-names']]])('passes locks without tokens, and says so: %j', async (args) => {
    expect(await check(...args)).toMatchObject([
      { status: 'ok' },
      { status: 'ok', notes: [expect.stringContaining('no fencing tokens')] },
    ]);
  });

  it('finds a name that is used again', async () => {
    const [, lock] = await check('one-name');
    expect(lock.problems).toEqual([expect.stringContaining('a name that no holder had before')]);
  });
});

it.each([
  ['ok \'{"version":2}\'', '"ttl":1,"owner":null}'],
  ['ok \'{"version":1}\'', '"address":"172.31.1.11"}'],
  ['unsupported null', '"address":"172.31.1.11"}'],
])('a program that answers hello with %s gets a renewal that ends in %s', async (hello, end) => {
  const { bed, save, run: runOn } = await ownBed();
  const renewed = join(bed.workspace, 'renewed');
  const program = save(
    'program',
    `#!/bin/bash
    answer() { echo "{\\"id\\":$((++id)),\\"type\\":\\"$1\\",\\"value\\":$2,\\"error\\":\\"$3\\"}"; }
    while read -r line; do
      [[ $line != *'"renewLease","key":"lease-'* ]] || touch ${renewed}
      case $line in
        *'"hello"'*) answer ${hello} ;;
        *'"renewLease"'*'${end}') answer ok true ;;
        *'"renewLease"'*) answer unknown null 'wrong fields' ;;
        *'"read"'*) answer ok '"held"' ;;
        *) answer ok true ;;
      esac
    done`,
  );
  const load = {
    workload: 'lease',
    clients: 1,
    spareClients: 0,
    rate: 100,
    options: { ttl: '1s', 'long-ttl': 'off' },
  };
  const { operations } = await runOn(program, load, () => existsSync(renewed));
  const renewals = operations.filter(({ f }) => f === 'keep-alive');
  expect(new Set(renewals.map(({ outcome }) => outcome))).toEqual(new Set(['ok']));
});
