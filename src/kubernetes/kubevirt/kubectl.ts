import { hostError, prerequisiteError } from '../../util/errors.js';
import { note, type Context } from '../../util/progress.js';
import { commandLine } from '../../util/shell.js';
import { findTool, runTool } from '../../util/tools.js';
import type { Lane } from './lane.js';

/** What the steps of one bootstrap share. */
export interface Session extends Context {
  lane: Lane;
  /** For each step. */
  timeoutMs: number;
}

export const POLL_MS = 1000;

export function expectTools(): void {
  for (const name of ['kubectl', 'ssh']) {
    if (findTool(name) !== undefined) continue;
    const hint = `Install ${name}, or add its folder to PATH. allocdb-jepsen needs it there too.`;
    throw prerequisiteError(`${name} is not on PATH.`, hint);
  }
}

/** What every call begins with. As in allocdb-jepsen, the kubeconfig's current context applies. */
export function kubectlArguments({ kubeconfig, namespace }: Lane): string[] {
  return [...(kubeconfig === undefined ? [] : ['--kubeconfig', kubeconfig]), '-n', namespace];
}

/** A call for the user to make, for a hint. */
export function kubectlLine(lane: Lane, ...args: string[]): string {
  return `\`${commandLine(['kubectl', ...kubectlArguments(lane), ...args])}\``;
}

export function kubectl({ lane, signal }: Session, args: string[], hint?: string): Promise<string> {
  hint ??= `Check that ${kubectlLine(lane, 'get', 'vm,vmi,pods')} works, and your rights in that namespace.`;
  return runTool('kubectl', [...kubectlArguments(lane), ...args], { signal, hint });
}

/** Those of the objects, each `TYPE/NAME`, that exist. */
export async function getObjects<T>(session: Session, names: string[]): Promise<T[]> {
  const text = await kubectl(session, ['get', ...names, '--ignore-not-found', '-o', 'json']);
  if (text.trim() === '') return [];
  try {
    const answer = JSON.parse(text) as T & { items?: T[] };
    return answer.items ?? [answer];
  } catch (cause) {
    const hint = 'If it is a wrapper, have it write its own messages to standard error.';
    const message = `kubectl printed something other than JSON: ${text.slice(0, 200)}`;
    throw hostError(message, hint, { cause });
  }
}

/** Says why a wait goes on, each reason once. */
export function reporter(context: Context): (reason: string) => void {
  const said = new Set<string>();
  return (reason) => {
    if (!said.has(reason)) note(context, reason);
    said.add(reason);
  };
}
