import { expect, test } from 'vitest';
import { AddressTable } from '../../../src/machines/network/addresses.js';
import { MAX_LEARNED_ADDRESSES } from '../../../src/machines/network/limits.js';
import { BROADCAST, frameOf, portsOf, range } from './wire.js';

const stranger = (n) => `0200${n.toString(16).padStart(8, '0')}`;

function newTable() {
  const table = new AddressTable(portsOf([0, 1, 2]));
  return {
    hear: (port, source) => table.route(port, frameOf(source, 0), 0),
    find: (destination) => table.route(0, frameOf(0, destination), 0),
  };
}

test('follows a learned address from port to port', () => {
  const { hear, find } = newTable();
  expect(find(stranger(1))).toBeUndefined();
  hear(1, stranger(1));
  hear(2, stranger(1));
  expect(find(stranger(1))).toBe(2);
});

test("learns neither a guest's own address on another port nor a group address", () => {
  const { hear, find } = newTable();
  hear(2, 1);
  hear(2, BROADCAST);
  expect([find(1), find(BROADCAST)]).toEqual([1, undefined]);
});

test('when full, forgets the address that has been silent longest', () => {
  const { hear, find } = newTable();
  for (const n of [...range(MAX_LEARNED_ADDRESSES), 0, MAX_LEARNED_ADDRESSES]) hear(1, stranger(n));
  const forgotten = range(MAX_LEARNED_ADDRESSES + 1).filter((n) => find(stranger(n)) !== 1);
  expect(forgotten).toEqual([1]);
  expect(find(2)).toBe(2);
});
