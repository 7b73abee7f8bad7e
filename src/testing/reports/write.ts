import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../../util/files.js';
import { writeJsonResult } from '../../util/json-file.js';
import { renderJunit } from './junit.js';
import { renderPage } from './page.js';
import { summarize } from './summary.js';
import type { RunReport } from './types.js';

/** Adding a field keeps the version. Changing or removing one does not. */
const RESULT_VERSION = 1;

/** Writes result.json, junit.xml and report.html. They hold no secret, so the umask decides. */
export async function writeReport(folder: string, run: RunReport): Promise<void> {
  const write = (name: string, text: string): Promise<void> =>
    writeAtomically(join(folder, name), text, 0o666);
  const summary = summarize(run.operations);

  await mkdir(folder, { recursive: true });
  await writeJsonResult(join(folder, 'result.json'), RESULT_VERSION, {
    ...run,
    operations: summary,
  });
  await write('junit.xml', await renderJunit(run, summary));
  await write('report.html', await renderPage(run, summary));
}
