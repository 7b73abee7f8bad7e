import { createContext, Script } from 'node:vm';
import { anySignal, MAX_TIMER_MS, withDeadline } from '../../util/wait.js';
import type { Budget, Checker, CheckResult } from './types.js';

/** How long past its time limit a checker may take to answer. */
export const OVERTIME_MS = 2000;
/** How long a checker has after the command was interrupted. */
const AFTER_INTERRUPT_MS = 3000;

/** Runs synchronous code of the user's, and throws if that is still running at the time limit. */
export type Enforce = <T>(work: () => T) => T;

export interface EnforcedBudget extends Budget {
  enforce?: Enforce;
}

export function unanswered(why = 'The time limit was reached'): CheckResult {
  return { verdict: 'unknown', reason: `${why} before the model answered.`, violations: [] };
}

/**
 * Holds a checker that has to run in this thread, as a workload's does, to its time limit. That
 * reaches a promise that never settles, and a loop in the checker's call or in a model's `step`.
 */
export function withTimeLimit(checker: Checker, interrupted: AbortSignal | undefined): Checker {
  return async (operations, budget, options) => {
    const timeoutMs = budget.timeMs + OVERTIME_MS;
    const late = new Error('the time limit was reached');
    const enforce = enforcer(performance.now() + timeoutMs, late);
    const givenUp = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const giveUpSoon = (): void => {
      timer = setTimeout(() => givenUp.abort(), AFTER_INTERRUPT_MS);
    };
    if (interrupted?.aborted) giveUpSoon();
    else interrupted?.addEventListener('abort', giveUpSoon);
    const signal = anySignal(budget.signal, givenUp.signal);
    const enforced: EnforcedBudget = { ...budget, signal, enforce };
    try {
      const checking = Promise.resolve(enforce(() => checker(operations, enforced, options)));
      return await withDeadline(checking, { timeoutMs, signal, onTimeout: () => late });
    } catch (error) {
      if (error === late) return unanswered();
      if (givenUp.signal.aborted) return unanswered('The command was interrupted');
      throw error;
    } finally {
      clearTimeout(timer);
      interrupted?.removeEventListener('abort', giveUpSoon);
    }
  };
}

let caller: { script: Script; context: { work?: () => unknown } } | undefined;

/** A script's time-out also ends the functions that it calls, wherever those were defined. */
function enforcer(deadline: number, late: Error): Enforce {
  const { script, context } = (caller ??= {
    script: new Script('work()'),
    context: createContext(),
  });
  return <T>(work: () => T): T => {
    // Of two time-outs, the inner would reject a promise that the outer keeps anyone from awaiting.
    if (context.work) return work();
    const timeout = Math.min(MAX_TIMER_MS, Math.max(1, Math.ceil(deadline - performance.now())));
    context.work = work;
    try {
      return script.runInContext(context, { timeout, displayErrors: false }) as T;
    } catch (error) {
      const { code } = Object(error) as { code?: unknown };
      throw code === 'ERR_SCRIPT_EXECUTION_TIMEOUT' ? late : error;
    } finally {
      context.work = undefined;
    }
  };
}
