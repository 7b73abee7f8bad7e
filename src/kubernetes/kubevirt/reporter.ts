import { note, type Context } from '../../util/progress.js';

/** Says why a wait goes on, each reason once. */
export function reporter(context: Context): (reason: string) => void {
  const said = new Set<string>();
  return (reason) => {
    if (!said.has(reason)) note(context, reason);
    said.add(reason);
  };
}
