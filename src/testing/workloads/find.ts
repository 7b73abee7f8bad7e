import { resolve } from 'node:path';
import * as z from 'zod';
import { isModelName, MODEL_NAMES } from '../../checking/checkers/table.js';
import { inputError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { didYouMean } from '../../util/suggest.js';
import { importUserModule } from '../../util/user-module.js';
import { WORKLOAD_NAMES, WORKLOADS } from './table.js';
import type { Workload } from './types.js';
import { WORKLOAD_HINT } from './workload-error.js';

/** A built-in workload by its name, the default export of a module, or the object itself. */
export async function findWorkload(
  given: string | Workload,
  signal?: AbortSignal,
): Promise<Workload> {
  if (typeof given !== 'string') return checked(given, 'The workload');
  const builtIn = WORKLOAD_NAMES.find((name) => name === given);
  if (builtIn) return WORKLOADS[builtIn].load();
  const path = resolve(given);
  if (/[./]/.test(given) && (await exists(path))) {
    const module = await importUserModule(path, { what: 'workload', hint: WORKLOAD_HINT, signal });
    return checked(module, `The default export of ${path}`);
  }
  throw inputError(
    `There is no built-in workload "${given}", and no module at that path.`,
    `${didYouMean(given, WORKLOAD_NAMES)}Name one of ${WORKLOAD_NAMES.join(', ')}, or a module such as ./mine.js.`,
  );
}

const isFunction = (value: unknown): boolean => typeof value === 'function';

const workloadSchema = z.object({
  name: z.string().regex(/^\w[\w.-]{0,63}$/, 'expected up to 64 letters, digits, dots and dashes'),
  check: z.custom(
    (value) => isFunction(value) || isModelName(value),
    `expected a checker, or one of ${MODEL_NAMES.join(', ')}`,
  ),
  checkOptions: z.record(z.string(), z.unknown()).optional(),
  protocols: z.array(z.string()).min(1).optional(),
  options: z.record(z.string(), z.string()).optional(),
  variations: z.record(z.string(), z.array(z.string()).min(1)).optional(),
  effectOf: z.custom(isFunction, 'expected a function').optional(),
  spareCalls: z.enum(['reads', 'any', 'none']).optional(),
  operator: z.custom(isFunction, 'expected a function').optional(),
  start: z.custom(isFunction, 'expected a function'),
});

function checked(value: unknown, subject: string): Workload {
  const { error } = workloadSchema.safeParse(value);
  if (!error) return value as Workload;
  const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
  const message = `${subject} is not a valid workload. ${problems.join('; ')}.`;
  throw inputError(message, WORKLOAD_HINT);
}
