import type { ErrorCode } from '../../../util/errors.js';
import type { CheckResult } from '../types.js';

export type FromThread =
  | { kind: 'loading' | 'reading' | 'checking' }
  | { kind: 'result'; result: CheckResult }
  /** A `TestbedError`, whose class and fields do not cross between threads. */
  | { kind: 'refused'; code: ErrorCode; message: string; hint: string; stack?: string }
  | { kind: 'bug'; error: Error };

export const MODEL_HINT = 'Fix the module: docs/custom-models.md has an example.';
