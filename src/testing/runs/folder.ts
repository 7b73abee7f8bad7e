import { mkdir, readdir } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { guestName } from '../../machines/workspace/topology.js';
import { inputError } from '../../util/errors.js';
import { namesIn } from '../../util/files.js';
import { makeOutputFolder } from '../../util/output.js';

/** The files of one run. The report's writer adds result.json and junit.xml. */
export class RunFolder {
  readonly history: string;
  readonly schedule: string;
  readonly timeline: string;
  readonly report: string;
  readonly logs: string;
  readonly logBundle: string;

  private constructor(readonly root: string) {
    this.history = join(root, 'history.jsonl');
    this.schedule = join(root, 'schedule.yaml');
    this.timeline = join(root, 'timeline.jsonl');
    this.report = join(root, 'report.html');
    this.logs = join(root, 'logs');
    this.logBundle = join(this.logs, 'collected.tar.gz');
  }

  /** The user's choice of folder, which must hold nothing that a run could overwrite. */
  static async at(output: string): Promise<RunFolder> {
    const root = resolve(output);
    const hint = 'Give --output a folder that is new or empty, or leave it out.';
    const names = await makeOutputFolder(root, hint);
    if (names.every((name) => name === '.DS_Store')) return new RunFolder(root);
    throw inputError(`The folder ${root} is not empty.`, hint);
  }

  /** A new folder whose name sorts by time, such as `20260314T091502Z-register`. */
  static async under(runs: string, workload: string): Promise<RunFolder> {
    const name = `${new Date().toISOString().replace(/[-:]|\.\d+/g, '')}-${workload}`;
    for (let count = 1; ; count++) {
      const root = join(runs, count === 1 ? name : `${name}-${count}`);
      // This returns undefined if the folder was there already.
      if (await mkdir(root, { recursive: true })) return new RunFolder(root);
    }
  }

  /** The history, the schedule, the timeline and the logs that were saved, relative to the folder. */
  async evidenceFiles(): Promise<string[]> {
    const logs = (await namesIn(this.logs)).sort();
    const present = await readdir(this.root);
    return [
      ...logs.map((name) => `${basename(this.logs)}/${name}`),
      ...[this.history, this.schedule, this.timeline]
        .map((path) => basename(path))
        .filter((name) => present.includes(name)),
    ];
  }

  log(guest: number, console: boolean, process?: string): string {
    const part = console ? 'console' : process;
    return join(this.logs, `${guestName(guest)}${part === undefined ? '' : `-${part}`}.log`);
  }
}
