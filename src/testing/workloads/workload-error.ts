import { inputError, messageOf, TestbedError } from '../../util/errors.js';

export const WORKLOAD_HINT =
  'Correct the workload. docs/custom-workloads.md describes how to write one.';

/** Names the workload in an error from its code, unless it is a `TestbedError` already. */
export function workloadError(workload: string, cause: unknown): TestbedError {
  if (cause instanceof TestbedError) return cause;
  const message = `The workload ${workload} failed: ${messageOf(cause)}`;
  return inputError(message, WORKLOAD_HINT, { cause });
}

export function fromWorkload<T>(workload: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw workloadError(workload, cause);
  }
}
