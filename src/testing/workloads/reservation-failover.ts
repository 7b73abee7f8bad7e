import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tar from 'tar';
import { traitsOf } from '../../cluster/faults/table.js';
import type { ReplicaState } from '../../cluster/faults/traits.js';
import { guestName, replicaIds } from '../../machines/workspace/topology.js';
import { removeTree, unlessMissing } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import {
  decodePlace,
  METADATA_FILE,
  PREPARE_LOG_FILE,
  reassignMetadata,
  type ReplicaPlace,
} from '../clients/allocdb-metadata.js';
import type { Operator, OperatorControl } from './types.js';

/** In any other state the old primary cannot be stopped, and could come back as a second one. */
const STOPPABLE_STATES: readonly ReplicaState[] = ['cut-off', 'stopped'];
const TIMEOUT = { timeout: '1m' };

interface Exported extends ReplicaPlace {
  id: number;
  folder: string;
}

/**
 * AllocDB holds no elections. Like its own harness, this stops the replicas, exports their state,
 * gives each the most advanced one under a new view, and starts them again.
 */
export class AllocDbOperator implements Operator {
  #primary = 1;

  constructor(private readonly replicas: number) {}

  async leaderLost(control: OperatorControl, kind: string): Promise<string | undefined> {
    if (!STOPPABLE_STATES.includes(traitsOf(kind).leavesReplica)) return undefined;
    await this.#changeView(control, (this.#primary % this.replicas) + 1);
    return `failed over to ${guestName(this.#primary)}`;
  }

  /** A backup that has missed one command takes no other until it is given the primary's state. */
  async healed(control: OperatorControl): Promise<string | undefined> {
    const status = async (): Promise<string> => (await control.run(['status'], TIMEOUT)).stdout;
    const commits = (text: string): number[] =>
      [...text.matchAll(/^commit_lsn=(\w+)$/gm)].map(([, lsn]) => Number(lsn) || 0);
    // Replicas are asked in turn while commands go on, so compare the second round with the first.
    const first = await status();
    const second = await status();
    const caughtUp = Math.min(...commits(second)) >= Math.max(...commits(first));
    const active = second.match(/^state=active$/gm)?.length === this.replicas;
    if (caughtUp && active && /^role=primary$/m.test(second)) return undefined;
    await this.#changeView(control, this.#primary);
    return `rejoined the backups to ${guestName(this.#primary)}`;
  }

  async #changeView(control: OperatorControl, nextPrimary: number): Promise<void> {
    const old = this.#primary;
    const backups = replicaIds(this.replicas).filter((id) => id !== old);
    /** One that a fault has crashed stays down until that is healed. */
    const stopped = new Set<number>();
    const stop = async (id: number): Promise<void> => {
      stopped.add(id);
      if (!(await change(control, 'crash', id))) stopped.delete(id);
    };
    const staging = await mkdtemp(join(tmpdir(), 'testbed-failover-'));
    try {
      // The primary first, so that no backup is killed in the middle of a commit.
      await stop(old);
      await allEnded(backups.map(stop));
      const states = await allEnded(
        [old, ...backups].map((id) => exportState(control, id, staging)),
      );
      const source = chooseSource(states, nextPrimary === old);
      const view = 1n + states.reduce((most, each) => (each.view > most ? each.view : most), 0n);
      const give = (replica: number): Promise<void> =>
        importState(control, source, staging, {
          replica,
          view,
          role: replica === nextPrimary ? 'primary' : 'backup',
        });
      // The new primary last, so that there are never two primaries, wherever this is cut short.
      await allEnded([old, ...backups].filter((id) => id !== nextPrimary).map(give));
      await give(nextPrimary);
      this.#primary = nextPrimary;
    } finally {
      await removeTree(staging);
      const start = (id: number): Promise<unknown> => change(control, 'restart', id);
      // A backup that starts after the primary could miss its first command.
      await allEnded([...stopped].filter((id) => id !== this.#primary).map(start));
      if (stopped.has(this.#primary)) await start(this.#primary);
    }
  }
}

/** False if the replica was already stopped, or already running. */
async function change(
  control: OperatorControl,
  verb: 'crash' | 'restart',
  id: number,
): Promise<boolean> {
  const { exitCode, stderr } = await control.run([verb, id], { ...TIMEOUT, reject: false });
  if (exitCode === 0 || /already (stopped|running)/.test(stderr)) return exitCode === 0;
  throw new Error(`${verb} ${id}: ${stderr.trim()}`);
}

/**
 * A failover trusts only the backups, so a command that the primary acknowledged without a quorum
 * is lost, for the checker to see. One that a backup has prepared and the primary committed counts:
 * the primary's files are then what that backup's would be once it had received the commit.
 */
export function chooseSource<State extends ReplicaPlace>(
  [primary, ...backups]: readonly State[],
  staysPrimary: boolean,
): State {
  const best = backups.reduce((one, other) => (other.committed > one.committed ? other : one));
  if (primary === undefined || primary.committed <= best.committed) return best;
  const replicated = backups.some(({ prepared }) => prepared >= primary.committed);
  return staysPrimary || replicated ? primary : best;
}

async function exportState(
  control: OperatorControl,
  id: number,
  staging: string,
): Promise<Exported> {
  const file = join(staging, `${id}.tar.gz`);
  await control.exportReplica(id, file, { signal: AbortSignal.timeout(60_000) });
  await tar.extract({ file, cwd: staging, preserveOwner: false, strict: true });
  const folder = join(staging, guestName(id));
  const metadata = await readFile(join(folder, METADATA_FILE));
  const prepareLog = await unlessMissing(readFile(join(folder, PREPARE_LOG_FILE)));
  return { id, folder, ...decodePlace(metadata, prepareLog) };
}

/** What was prepared and not committed was never acknowledged, and is dropped. */
async function importState(
  control: OperatorControl,
  source: Exported,
  staging: string,
  place: Parameters<typeof reassignMetadata>[1],
): Promise<void> {
  const cwd = join(staging, 'new');
  const name = guestName(place.replica);
  const folder = join(cwd, name);
  const file = join(cwd, `${name}.tar.gz`);
  await mkdir(cwd, { recursive: true });
  await cp(source.folder, folder, { recursive: true });
  await rm(join(folder, PREPARE_LOG_FILE), { force: true });
  const metadata = await readFile(join(source.folder, METADATA_FILE));
  await writeFile(join(folder, METADATA_FILE), reassignMetadata(metadata, place));
  await tar.create({ file, cwd, gzip: true, portable: true }, [name]);
  await control.run(['import-replica', place.replica], { ...TIMEOUT, input: await readFile(file) });
}
