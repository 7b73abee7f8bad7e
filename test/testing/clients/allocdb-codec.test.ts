import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  decodeResponse,
  encodeGetResource,
  encodeSubmit,
} from '../../../src/testing/clients/allocdb-codec.js';

const bytes = (...hex) => Buffer.from(hex.join(''), 'hex');
const u64 = (hex) => hex.padEnd(16, '0');
const u128 = (hex) => hex.padEnd(32, '0');
const committed = bytes(
  '01',
  u64('0201'),
  '01',
  '01',
  'ff'.repeat(16),
  '01',
  u64('01'),
  '00',
  '00',
);
const found = bytes('03', u128('07'), '03', '01', u128('09'), u64('02'));

it('encodes requests', () => {
  expect(encodeGetResource(0x0102)).toEqual(bytes('0200', u128('0201')));
  const head = (length) => ['01', u64('01'), `${length}000000`, u128('05'), u128('01')];
  const base = { operation: 5, resource: 7, holder: 3 };
  expect(encodeSubmit({ ...base, f: 'create' })).toEqual(bytes(...head('31'), '01', u128('07')));
  expect(encodeSubmit({ ...base, f: 'reserve' })).toEqual(
    bytes(...head('49'), '02', u128('07'), u128('03'), u64('01')),
  );
  expect(encodeSubmit({ ...base, f: 'release', reservation: String(2n ** 128n - 1n) })).toEqual(
    bytes(...head('49'), '05', 'ff'.repeat(16), u128('03'), u64('01')),
  );
});

it('decodes answers, keeping every digit of an id', () => {
  const reservation = String(2n ** 128n - 1n);
  expect(decodeResponse(committed).answer).toEqual({ result: 'ok', lsn: '258', reservation });
  expect(decodeResponse(found).view).toEqual({ state: 'confirmed', reservation: '9', version: 2 });
  expect(decodeResponse(bytes('04')).view).toEqual({ state: 'absent' });
});

const text = (message) => Buffer.from(`status=error\nmessage=${message}\n`);

it.each([
  ['storage_failure', bytes('020207'), false],
  ['engine_halted', bytes('020201'), false],
  ['overloaded', bytes('020106', u64('')), true],
  ['not primary: role=backup', undefined, true],
  ['network isolated by local harness', undefined, true],
  ['replica faulted', undefined, true],
  ['replica protocol error: Io', undefined, false],
  ['primary commit at lsn 3 did not publish one client result', undefined, false],
])('tells whether "%s" rules out an effect', (reason, response, definite) => {
  expect(decodeResponse(response ?? text(reason))).toEqual({ kind: 'refused', reason, definite });
});

it('refuses a response that is cut off or runs on', () => {
  for (const whole of [committed, found]) {
    for (let length = 0; length < whole.length; length++) {
      expect(() => decodeResponse(whole.subarray(0, length))).toThrow('malformed');
    }
    expect(() => decodeResponse(Buffer.concat([whole, bytes('00')]))).toThrow('bytes to spare');
  }
});

it('decodes any bytes or calls them malformed', () => {
  const anyBytes = fc.array(fc.oneof(fc.nat(4), fc.nat(255)), { maxLength: 60 });
  const property = fc.property(anyBytes, (list) => {
    let outcome;
    try {
      outcome = decodeResponse(Buffer.from(list)).kind;
    } catch (error) {
      outcome = error.message;
    }
    expect(outcome).toMatch(/^(committed|resource|refused|AllocDB's response is malformed.*)$/);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
