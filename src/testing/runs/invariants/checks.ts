import { inspect } from 'node:util';
import { guestName } from '../../../machines/workspace/topology.js';
import { shortText } from '../../../util/printable.js';
import { anySignal, withDeadline } from '../../../util/wait.js';
import { doubt, violation, type Failure } from '../../failures/failure.js';
import type { LoadContext } from '../caller.js';
import { exitError, runOnReplica, tooSlow } from './command.js';
import type { InvariantPlan, ReplicaCheck } from './types.js';
import { asSentence, listReplicas } from './words.js';

/** Of a long output, this many lines are kept from its start, and as many from its end. */
const KEPT_LINES = 15;

interface CheckOutcome {
  replica: number;
  /** The output of a check that found a violation. */
  problem?: string;
  /** Why the check could not run. */
  error?: string;
}

/** Runs one check after the other, each on all of `replicas` at once. Counts where each passed. */
export async function runChecks(
  run: LoadContext,
  replicas: readonly number[],
  signal: AbortSignal | undefined,
): Promise<{ failures: Failure[]; passed: Record<string, number> }> {
  const failures: Failure[] = [];
  const passed: Record<string, number> = {};
  for (const [name, check] of Object.entries(run.plan.invariants.checks)) {
    if (signal?.aborted) break;
    const outcomes = await Promise.all(replicas.map((id) => runCheck(run, check, id, signal)));
    const failed = outcomes.filter(({ problem }) => problem !== undefined);
    const notRun = outcomes.filter(({ error }) => error !== undefined);
    passed[name] = outcomes.length - failed.length - notRun.length;
    if (failed.length > 0) failures.push(checkFailed(name, failed, run.clock()));
    if (notRun.length === 0 || signal?.aborted) continue;
    const where = listReplicas(notRun.map(({ replica }) => replica));
    const message = `The check ${name} could not run on ${where}. ${notRun[0]?.error}`;
    failures.push(doubt('check-not-run', message));
  }
  return { failures, passed };
}

async function runCheck(
  run: LoadContext,
  check: InvariantPlan['checks'][string],
  replica: number,
  signal: AbortSignal | undefined,
): Promise<CheckOutcome> {
  try {
    if (typeof check === 'function')
      return { replica, problem: await callFunction(run, check, replica, signal) };
    const result = await runOnReplica(run, 'check', check, replica, signal);
    if (result.exitCode === 0) return { replica };
    if (result.exitCode !== 1) throw exitError(result);
    return { replica, problem: `${result.stdout}\n${result.stderr}` };
  } catch (error) {
    return { replica, error: asSentence(error) };
  }
}

/** Returns what is wrong, if anything is. */
async function callFunction(
  { bed, plan }: LoadContext,
  check: ReplicaCheck,
  replica: number,
  interrupted: AbortSignal | undefined,
): Promise<string | undefined> {
  const ended = new AbortController();
  const signal = anySignal(interrupted, ended.signal);
  const timeoutMs = plan.recoveryMs;
  try {
    const working = Promise.resolve(check({ replica, guest: bed.guest(replica), signal }));
    const onTimeout = (): Error => tooSlow(timeoutMs);
    const answer: unknown = await withDeadline(working, { timeoutMs, onTimeout, signal });
    if (answer === undefined || answer === true || answer === '') return undefined;
    if (answer === false) return '';
    if (typeof answer === 'string') return answer;
    const given = shortText(inspect(answer, { breakLength: Infinity }));
    throw new Error(`It returned ${given}, and must return nothing, true, false or a string.`);
  } catch (error) {
    const { name, message } = Object(error) as Partial<Error>;
    if (name === 'AssertionError') return String(message);
    throw error;
  } finally {
    ended.abort();
  }
}

function checkFailed(name: string, failed: readonly CheckOutcome[], timeMs: number): Failure {
  const replicas = failed.map(({ replica }) => replica);
  const facts = {
    name: 'check-failed',
    message: `The check ${name} failed on ${listReplicas(replicas)}.`,
    evidence: failed.flatMap(({ replica, problem = '' }) =>
      excerpt(problem).map((line) => `${guestName(replica)}: ${line}`),
    ),
    replica: replicas.length === 1 ? replicas[0] : undefined,
    timeMs,
  };
  return violation(facts, name);
}

function excerpt(output: string): string[] {
  const lines = output.split(/\r?\n/).filter((line) => line.trim() !== '');
  if (lines.length === 0) return ['(no output)'];
  if (lines.length <= 2 * KEPT_LINES + 1) return lines;
  const gap = `(${lines.length - 2 * KEPT_LINES} more lines)`;
  return [...lines.slice(0, KEPT_LINES), gap, ...lines.slice(-KEPT_LINES)];
}
