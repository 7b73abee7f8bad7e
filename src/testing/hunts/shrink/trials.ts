import { readdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { sha256 } from '../../../util/digests.js';
import { throwIfAborted } from '../../../util/errors.js';
import { exists, removeTree } from '../../../util/files.js';
import { counted, formatTime } from '../../../util/format.js';
import { note, type Context } from '../../../util/progress.js';
import type { Failure } from '../../failures/failure.js';
import { failuresOf } from '../../failures/stored.js';
import type { BedSource } from '../../runs/copies.js';
import type { RunSettings } from '../../runs/settings.js';
import { scheduleKey } from '../../schedules/format.js';
import { runTrial } from '../trial.js';
import type { Candidate } from './candidate.js';
import { writeJournal, type Journal } from './journal.js';
import type { TrialRunner } from './search.js';

export interface TrialsContext {
  beds: BedSource;
  folder: string;
  /** Whether a trial's failure counts as the one that is being shrunk. */
  isSame: (failure: Failure) => boolean;
  /** Whether that depends on the anomaly's name, which the calls after it can change. */
  isByName: boolean;
  /** Whether the history alone shows the failure. */
  isInHistory: boolean;
  /** Whether it is the end of a service, after which a trial need not go on. */
  isExit: boolean;
  settings: RunSettings;
  /** Of all else that a trial's outcome depends on. */
  digest: string;
  budgetMs: number;
  context: Context;
}

/** Makes trials on a testbed, except those that the journal has from before an interruption. */
export class JournalledTrials implements TrialRunner {
  count = 0;
  #searchedMs = 0;
  readonly #unused: Journal['trials'];

  constructor(
    private readonly setting: TrialsContext,
    private readonly journal: Journal,
  ) {
    this.#unused = [...journal.trials];
  }

  get spent(): boolean {
    return this.#searchedMs >= this.setting.budgetMs;
  }

  async fails(candidate: Candidate, purpose: 'search' | 'measure'): Promise<boolean> {
    const key = this.#keyOf(candidate, purpose);
    const known = this.#unused.findIndex((trial) => trial.key === key);
    const [earlier] = known === -1 ? [] : this.#unused.splice(known, 1);
    this.count++;
    const { failed, tookMs } = earlier ?? (await this.#run(candidate, key, purpose));
    if (purpose === 'search') this.#searchedMs += tookMs;
    return failed;
  }

  /** Returns the folder of a run in which the candidate failed, if any, and removes all others. */
  async keepOnly(candidate: Candidate): Promise<string | undefined> {
    const { folder } = this.setting;
    const kept = `run-${this.#keyOf(candidate, 'measure')}`;
    for (const name of await readdir(folder)) {
      if (/^(trial|run-[0-9a-f]{8})$/.test(name) && name !== kept)
        await removeTree(join(folder, name));
    }
    return (await exists(join(folder, kept))) ? join(folder, kept) : undefined;
  }

  async #run(candidate: Candidate, key: string, purpose: string): Promise<Journal['trials'][0]> {
    const { beds, isSame, isByName, isInHistory, isExit, context } = this.setting;
    const { clients, steps } = candidate;
    const folder = join(this.setting.folder, 'trial');
    const settings = { ...this.setting.settings, clients };
    const began = performance.now();
    const example = join(this.setting.folder, `run-${key}`);
    const needsExample = purpose === 'measure' && !(await exists(example));
    const shortcuts = {
      isSought: isSame,
      // A replay would have the same violation, but might call it by another name.
      failFast: isInHistory && !isByName,
      endsAtDeadEnd: isExit,
      outcomeOnly: !needsExample,
      historyOnly: isInHistory && !needsExample,
    };
    const run = await runTrial(
      beds,
      { schedule: candidate, settings, folder, ...shortcuts },
      context,
    );
    throwIfAborted(context.signal);
    const failed = failuresOf(run).some(isSame);
    if (failed && needsExample) await rename(folder, example);
    const trial = { key, failed, tookMs: Math.round(performance.now() - began) };
    this.journal.trials.push(trial);
    await writeJournal(this.setting.folder, this.journal);
    const what = `${steps.map(({ fault }) => fault.kind).join(' + ') || 'no fault'}, ${counted(clients, 'client')}`;
    const outcome = `${failed ? 'fails' : 'does not fail in that way'}, in ${formatTime(trial.tookMs)}`;
    note(
      context,
      `[trial ${this.count}${purpose === 'measure' ? ', for the rate' : ''}] ${what}: ${outcome}.`,
    );
    return trial;
  }

  #keyOf(candidate: Candidate, purpose: string): string {
    const { digest } = this.setting;
    const parts = [digest, purpose, candidate.clients, scheduleKey(candidate)];
    return sha256(JSON.stringify(parts)).slice(0, 8);
  }
}
