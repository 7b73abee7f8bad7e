import { join, resolve } from 'node:path';
import * as z from 'zod';
import { inputError } from '../../util/errors.js';
import { JsonFile } from '../../util/json-file.js';
import type { Summary } from '../reports/summary.js';
import type { RunReport } from '../reports/types.js';
import type { RunSettings } from '../runs/settings.js';

/** What a run's result.json says, as far as hunts use it. */
export interface SavedRun extends Omit<RunReport, 'operations'> {
  settings?: Partial<RunSettings>;
  operations: Summary;
}

const list = <T extends z.ZodRawShape>(shape: T): z.ZodArray<z.ZodObject<T>> =>
  z.array(z.object(shape));
const runSchema = z.object({
  workload: z.string(),
  profile: z.string(),
  replicas: z.int(),
  clients: z.int(),
  verdict: z.string(),
  durationMs: z.number(),
  settings: z.object({}).optional(),
  check: z.object({ violations: list({ message: z.string(), operations: list({}) }) }),
  findings: list({
    name: z.string(),
    message: z.string(),
    evidence: z.array(z.string()),
  }).optional(),
  faults: list({ label: z.string(), startMs: z.number(), endMs: z.number() }),
});

export async function readRun(folder: string): Promise<SavedRun> {
  const hint =
    'Name the folder of one run: `run` prints it as folder=, and a hunt has them in runs/.';
  const file = new JsonFile<SavedRun>(join(resolve(folder), 'result.json'), 1, hint);
  const run = await file.read();
  if (run === undefined) throw inputError(`There is no ${file.path}.`, hint);
  if (!runSchema.safeParse(run).success)
    throw inputError(`${file.path} is not the result of a run.`, hint);
  // The first release had no findings, and recorded less of each fault.
  const faults = run.faults.map((window, index) => ({
    ...window,
    step: window.step ?? index,
    targets: window.targets ?? [],
    applied: window.applied ?? window.error === undefined,
    triedMs: window.triedMs ?? window.startMs,
  }));
  return { ...run, findings: run.findings ?? [], faults };
}
