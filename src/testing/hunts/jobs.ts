import type { Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import { withCopies, type BedSource } from '../runs/copies.js';
import type { Variant } from '../runs/variant-type.js';

/**
 * Gives `work` a source of testbeds for each of `jobs`. Those of the variant `first` are started
 * before any run, so that no boot slows a run down. The caller is inside `withRunLock`.
 */
export function withJobs<T>(
  bed: Bed,
  jobs: number,
  context: Context,
  work: (sources: readonly [BedSource, ...BedSource[]]) => Promise<T>,
  first?: Variant,
): Promise<T> {
  return withCopies(bed, jobs, context, async (sources) => {
    if (first) for (const source of sources) await source.bedFor(first, context);
    return work(sources);
  });
}
