import { describe, expect, it } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { read } from '../runs/store.js';
import { ownBed, programWith } from './own-bed.js';

describe('a client program', () => {
  it('gets a verdict without the cas that it lacks, and has its standard error kept', async () => {
    const { save, run } = await ownBed();
    const hello = '[ $f != hello ] || echo "$TESTBED_CLIENT $TESTBED_REPLICAS $line" >&2';
    const result = await run(save("it's mine", programWith(hello)));
    expect(result).toMatchObject({ verdict: 'valid', counts: { fail: 0, unknown: 0 } });
    expect(new Set(result.operations.map(({ f }) => f))).toEqual(new Set(['read', 'write']));
    expect(read(result, 'logs/client.log')).toContain(
      'client 1 on control: 1 172.31.1.11,172.31.1.12,172.31.1.13 ' +
        '{"id":1,"f":"hello","key":"","value":{"version":1},"replica":2,"address":"172.31.1.12"}',
    );
  });

  it('is restarted when it dies, hangs or prints something else, and no late answer counts', async () => {
    const { bed, save, run, state } = await ownBed();
    const troubles = `case $value in
      '"3"') exit 7 ;;
      '"4"') echo working ;;
      '"5"') id=999 ;;
      '"6"') (sleep 1.2; answer fail null) & wait ;;
    esac`;
    const options = { callTimeout: '1s', clients: 6, clientOn: 'replica' };
    const result = await run(save('a', programWith(troubles)), options, () => state.requests > 300);
    expect(result.verdict).toBe('valid');
    const errorOf = (value) => result.operations.find(({ input }) => input === value);
    expect([3, 4, 5, 6].map(errorOf)).toMatchObject(
      [/exited with 7/, /`working`, which is not JSON/, /"id" is not/, /no answer within/].map(
        (error) => ({ outcome: 'unknown', error: expect.stringMatching(error) }),
      ),
    );
    expect(bed.warnings()).toEqual([expect.stringContaining('broke down 3 times')]);
  });

  it.each([
    ['answers a call twice', `[ $value != '"5"' ] || answer unknown null`, /answered a call twice/],
    [
      'leaves out a value',
      `[ $f$((id % 5)) != read0 ] || { echo '{"id":'$id',"type":"ok"}'; continue; }`,
      /answered read with no value/,
    ],
  ])('is never valid if it %s', async (_, before, reason) => {
    const { save, run } = await ownBed();
    const result = await run(save('a', programWith(before)));
    expect(result).toMatchObject({ verdict: 'unknown', reason: expect.stringMatching(reason) });
  });

  it.each([
    [programWith('[ $f != write ] || f=put'), /needs write, which the client/],
    [
      '#!/bin/sh\necho no such library >&2; exit 3',
      /did not start on control.*with 3.*\n.*no such lib/,
    ],
    [programWith('answer fail null; continue'), /refused hello/],
    [Buffer.from('\ufeff#!/bin/sh\n', 'utf16le'), /is in UTF-16/],
    ['package main', /neither a Linux binary nor a script/],
    ['#!/bin/sh\r\n', /carriage return/],
  ])('is refused before the reset: %#', async (source, message) => {
    const { bed, save, run } = await ownBed();
    await expect(run(save('a', source))).rejects.toMatchObject({
      code: 'input',
      message: expect.stringMatching(message),
    });
    expect(bed.resets).toBe(0);
  });

  it('is asked for its operations after the reset, if the guests are down before it', async () => {
    const { bed, save, run } = await ownBed();
    const { guest } = bed;
    const down = () => Promise.reject(new TestbedError('state', 'It is not running.', ''));
    bed.guest = (name) => (bed.resets === 0 ? { exec: down } : guest(name));
    expect(await run(save('a', programWith()))).toMatchObject({ verdict: 'valid' });
  });
});
