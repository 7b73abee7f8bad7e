import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as z from 'zod';
import { messageOf, TestbedError } from '../host/errors.js';
import { exists } from '../host/files.js';
import { withDeadline } from '../host/wait.js';
import { didYouMean } from '../host/suggest.js';
import { isModelName, MODEL_NAMES } from '../checkers/table.js';
import { WORKLOAD_HINT } from './workload-error.js';
import { WORKLOAD_NAMES, WORKLOADS } from './table.js';
import type { Workload } from './types.js';

const IMPORT_TIMEOUT_MS = 60_000;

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
    return checked(await importDefault(path, signal), `The default export of ${path}`);
  }
  throw new TestbedError(
    'input',
    `There is no built-in workload "${given}", and no module at that path.`,
    `${didYouMean(given, WORKLOAD_NAMES)}Name one of ${WORKLOAD_NAMES.join(', ')}, or a module such as ./mine.js.`,
  );
}

function importDefault(path: string, signal: AbortSignal | undefined): Promise<unknown> {
  const refuse = (cause: unknown): TestbedError => {
    const message = `Cannot load the workload ${path}: ${messageOf(cause)}`;
    return new TestbedError('input', message, WORKLOAD_HINT, { cause });
  };
  const loading = import(pathToFileURL(path).href).then(
    (module: { default?: unknown }) => module.default,
    (error: unknown) => Promise.reject(refuse(error)),
  );
  const onTimeout = (): Error => refuse('it was still loading after a minute.');
  return withDeadline(loading, { timeoutMs: IMPORT_TIMEOUT_MS, onTimeout, signal });
}

const isFunction = (value: unknown): boolean => typeof value === 'function';

const workloadSchema = z.object({
  name: z.string().regex(/^\w[\w.-]{0,63}$/, 'expected up to 64 letters, digits, dots and dashes'),
  check: z.custom(
    (value) => isFunction(value) || isModelName(value),
    `expected a checker, or one of ${MODEL_NAMES.join(', ')}`,
  ),
  protocols: z.array(z.string()).min(1).optional(),
  options: z.record(z.string(), z.string()).optional(),
  effectOf: z.custom(isFunction, 'expected a function').optional(),
  start: z.custom(isFunction, 'expected a function'),
});

function checked(value: unknown, subject: string): Workload {
  const { error } = workloadSchema.safeParse(value);
  if (!error) return value as Workload;
  const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
  const message = `${subject} is not a valid workload. ${problems.join('; ')}.`;
  throw new TestbedError('input', message, WORKLOAD_HINT);
}
