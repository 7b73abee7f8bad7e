import type { Operation } from '../../history/types.js';
import { parseTolerance, type ModelOptions } from '../options.js';
import type { CheckResult } from '../types.js';

/** The service counts a TTL by its own clock, which may run this much faster than the host's. */
const DRIFT = 0.01;
/** Less than any clock shows. It keeps a rounding error from deciding a verdict. */
const ROUNDING_MS = 1e-6;

/** How a service may count a TTL. */
export class TtlRules {
  /** Whether it may start counting as soon as the call is sent, and not only when that takes effect. */
  readonly fromCall: boolean;
  readonly #tolerance: ReturnType<typeof parseTolerance>;

  constructor({ clockTolerance, ttlFrom }: ModelOptions = {}) {
    this.fromCall = ttlFrom === 'call';
    this.#tolerance = parseTolerance(clockTolerance);
  }

  /** By how much a tolerance that was given lets a TTL run over. */
  lateness(ttl: number): number {
    const { share = 0, ms = 0 } = this.#tolerance;
    return ttl * share + ms;
  }

  /** The least that a TTL lasts by the history's clock. */
  shortest(ttl: number): number {
    const { share = DRIFT, ms = 0 } = this.#tolerance;
    return Math.max(0, ttl * (1 - share) - ms - ROUNDING_MS);
  }

  /** If the tolerance covers every TTL, no expiry could have been early, and `valid` would say little. */
  unlessTooTolerant(result: CheckResult, operations: readonly Operation[], f: string): CheckResult {
    if (result.verdict !== 'valid') return result;
    const begun = operations.filter((each) => each.f === f && each.outcome !== 'fail');
    const lasts = ({ input }: Operation): boolean => this.shortest(Number(input)) > 0;
    if (begun.length === 0 || begun.some(lasts)) return result;
    const reason = 'The --clock-tolerance covers the whole of every TTL, so no TTL was checked.';
    return { ...result, verdict: 'unknown', reason, keys: undefined };
  }
}
