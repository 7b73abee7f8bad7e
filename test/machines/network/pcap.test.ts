import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findTool, runTool } from '../../../src/util/tools.js';
import { MAX_FRAME_BYTES } from '../../../src/machines/network/limits.js';
import { pcapHeader, pcapRecord } from '../../../src/machines/network/pcap.js';
import { scratchFolder } from '../../support/scratch.js';
import { BROADCAST, frameOf, macOf } from './wire.js';

test('tshark reads the times, lengths and addresses back', async ({ skip }) => {
  skip(findTool('tshark') === undefined, 'tshark is not installed');
  const path = join(scratchFolder(), 'frames.pcap');
  const records = [
    pcapRecord(frameOf(1, 2), 1_700_000_000_123.456),
    pcapRecord(frameOf(2, BROADCAST, 0, MAX_FRAME_BYTES), 1_700_000_000_999.9998),
  ];
  writeFileSync(path, Buffer.concat([pcapHeader(), ...records]));
  const fields = ['frame.time_epoch', 'frame.len', 'frame.cap_len', 'eth.src', 'eth.dst'];
  const options = ['-n', '-r', path, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const rows = (await runTool('tshark', options)).split('\n').map((row) => row.split('\t'));
  expect(rows).toEqual([
    ['1700000000.123456000', '60', '60', macOf(1), macOf(2)],
    ['1700000001.000000000', `${MAX_FRAME_BYTES}`, `${MAX_FRAME_BYTES}`, macOf(2), BROADCAST],
  ]);
});
