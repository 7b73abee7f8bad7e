import { join } from 'node:path';
import * as z from 'zod';
import { ignored } from '../../../util/debug.js';
import { TestbedError } from '../../../util/errors.js';
import { JsonFile } from '../../../util/json-file.js';
import type { RunSettings } from '../../runs/settings.js';
import { HUNT_VERSION, writeJson } from '../folder.js';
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

export async function readJournal(folder: string): Promise<Journal | undefined> {
  const hint = `Remove ${folder} to shrink from the start.`;
  const file = new JsonFile<Journal>(join(folder, JOURNAL_FILE), HUNT_VERSION, hint);
  const journal = await file.read();
  if (journal === undefined || journalSchema.safeParse(journal).success) return journal;
  throw new TestbedError('state', `${file.path} is damaged.`, hint);
}

export function writeJournal(folder: string, journal: Journal): Promise<void> {
  return writeJson(join(folder, JOURNAL_FILE), journal);
}

/** What became of shrinking a run, if that has come to its end. */
export async function readShrunk(
  run: string,
): Promise<(NonNullable<Journal['result']> & { schedule: string }) | undefined> {
  const folder = shrunkFolder(run);
  const { result } = (await readJournal(folder).catch(ignored(`reading ${folder}`))) ?? {};
  return result && { ...result, schedule: join(folder, 'schedule.yaml') };
}
