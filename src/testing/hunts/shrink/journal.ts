import { join } from 'node:path';
import * as z from 'zod';
import { ignored } from '../../../util/debug.js';
import { JsonFile, writeJsonResult } from '../../../util/json-file.js';
import { quote } from '../../../util/shell.js';
import type { RunSettings } from '../../runs/settings.js';
import { HUNT_VERSION } from '../folder.js';
import type { Shrinking } from '../types.js';

/** shrink.json. The search depends on nothing but its trials, so replaying them resumes it. */
export interface Journal {
  /** `key` is a digest of all that the outcome depends on. */
  trials: { key: string; failed: boolean; tookMs: number }[];
  /** Once schedule.yaml has been written. `id` is the failure's. */
  result?: { id: string; settings: Partial<RunSettings>; shrinking: Shrinking };
}

export const JOURNAL_FILE = 'shrink.json';

const journalSchema = z.object({
  trials: z.array(z.object({ key: z.string(), failed: z.boolean(), tookMs: z.number() })),
  result: z
    .object({
      id: z.string(),
      settings: z.object({}),
      shrinking: z.object({ steps: z.int(), failed: z.int(), trials: z.int() }),
    })
    .optional(),
});

/** Where a run's shrinking goes unless it is told otherwise. */
export function shrunkFolder(run: string): string {
  return join(run, 'shrunk');
}

export function readJournal(folder: string): Promise<Journal | undefined> {
  const hint = `Remove ${quote(folder)} to shrink from the start.`;
  return new JsonFile<Journal>(
    join(folder, JOURNAL_FILE),
    HUNT_VERSION,
    hint,
    journalSchema,
  ).read();
}

export function writeJournal(folder: string, journal: Journal): Promise<void> {
  return writeJsonResult(join(folder, JOURNAL_FILE), HUNT_VERSION, journal);
}

/** The result of shrinking a run, if that has finished. */
export async function readShrunk(
  run: string,
): Promise<(NonNullable<Journal['result']> & { schedule: string }) | undefined> {
  const folder = shrunkFolder(run);
  const { result } = (await readJournal(folder).catch(ignored(`reading ${folder}`))) ?? {};
  return result && { ...result, schedule: join(folder, 'schedule.yaml') };
}
