import * as z from 'zod';
import type { HistorySource } from './source.js';
import type { Json } from './types.js';

export const HEADER = { format: 'allocdb-qemu-testbed-history', version: 1 };

const headerSchema = z.object({ format: z.literal(HEADER.format), version: z.int().positive() });

// Strict, since a misspelt `value` or `key` would change the verdict without a word.
const eventSchema = z.strictObject({
  process: z.int(),
  type: z.enum(['invoke', 'ok', 'fail', 'unknown']),
  f: z.string(),
  key: z.string().optional(),
  value: z.custom<Json>().optional(),
  time: z.number().optional(),
  replica: z.int().optional(),
  error: z.string().optional(),
});

/** Reads our own format: a header, which a hand-made file may leave out, then one event a line. */
export function readJsonLines(source: HistorySource): void {
  let torn: Error | undefined;
  let first = true;
  for (const line of source.lines()) {
    if (torn) throw torn;
    const record = parseJson(line);
    if (record === undefined) {
      torn = source.refuse('it is not one whole JSON object');
      continue;
    }
    if (first && line.includes('"format"') && !line.includes('"process"')) {
      checkVersion(source, validated(source, headerSchema, record).version);
    } else {
      source.add(validated(source, eventSchema, record));
    }
    first = false;
  }
  // A writer that was killed leaves a last line without its newline. Any other is damage.
  if (torn && (first || source.text.endsWith('\n'))) throw torn;
}

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function validated<T>(source: HistorySource, schema: z.ZodType<T>, record: unknown): T {
  const { data, error } = schema.safeParse(record);
  if (!error) return data;
  const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
  throw source.refuse(problems.join('; ').slice(0, 300));
}

function checkVersion(source: HistorySource, version: number): void {
  if (version <= HEADER.version) return;
  const problem = `it has format version ${version}, and this release reads ${HEADER.version}`;
  throw source.refuse(problem, 'Upgrade allocdb-qemu-testbed.');
}
