import { expect, test } from 'vitest';
import { ARCHES } from '../../src/util/arch.js';
import { findTool } from '../../src/util/tools.js';
import { probeFailure } from '../../src/machines/qemu/accelerator-probe.js';
import { qemuProgram } from '../../src/machines/qemu/version.js';

const patient = { startMs: 120_000, finishMs: 120_000 };

test.for(ARCHES)("the probe's %s code runs to its end under TCG", async (arch, { skip }) => {
  skip(findTool(qemuProgram(arch)) === undefined, `${qemuProgram(arch)} is not installed`);
  expect(await probeFailure(arch, 'tcg', patient)).toBeUndefined();
  expect(await probeFailure(arch, 'none-such', patient)).toContain('none-such');
});
