/** What a long operation reports. The library never prints: the command line renders these. */
export type ProgressEvent =
  | { type: 'step-started'; step: string }
  | { type: 'step-ended'; step: string; ok: boolean; milliseconds: number }
  /** How far a step that moves bytes has come. */
  | { type: 'transfer'; step: string; bytes: number; total?: number }
  | { type: 'note'; message: string }
  | { type: 'warning'; message: string };

/** Taken by every operation that can be long. */
export interface Context {
  signal?: AbortSignal;
  onProgress?: (event: ProgressEvent) => void;
}

/** Runs `work` as a named, timed step. */
export async function step<T>(context: Context, name: string, work: () => Promise<T>): Promise<T> {
  const started = performance.now();
  let ok = false;
  context.onProgress?.({ type: 'step-started', step: name });
  try {
    const result = await work();
    ok = true;
    return result;
  } finally {
    const milliseconds = performance.now() - started;
    context.onProgress?.({ type: 'step-ended', step: name, ok, milliseconds });
  }
}

export function note(context: Context, message: string): void {
  context.onProgress?.({ type: 'note', message });
}

export function warn(context: Context, message: string): void {
  context.onProgress?.({ type: 'warning', message });
}
