import { cp } from 'node:fs/promises';
import { basename, relative, sep } from 'node:path';
import { inputError, throwIfAborted, withExplainedErrors } from '../../util/errors.js';
import { exists, makeAtomically } from '../../util/files.js';
import { warn, type Context } from '../../util/progress.js';
import { differenceOf, HuntFolder } from './folder.js';
import { writeHuntReport } from './report.js';
import type { HuntHeader, HuntResult, SeedRecord } from './types.js';

export interface MergeOptions extends Context {
  /** A folder that is new or empty, or an earlier merge of the same hunt. */
  output: string;
}

interface Part {
  folder: HuntFolder;
  header: HuntHeader;
}

/** Makes one folder, report and verdict of the shards of a hunt. It needs no testbed. */
export async function mergeHunts(
  folders: readonly string[],
  { output, ...context }: MergeOptions,
): Promise<HuntResult> {
  return withExplainedErrors(async () => {
    const target = new HuntFolder(output);
    const parts = await partsOf(folders, target, context);
    const [first] = parts;
    const [startedAt = ''] = parts.map(({ header }) => header.startedAt).sort();
    const header = { identity: first.header.identity, startedAt };
    return target.hold('merge', context, async () => {
      const earlier = await target.header();
      if (earlier?.shard) {
        const hint = 'Give --output a folder that is new or empty.';
        throw inputError(`${target.root} is a shard itself.`, hint);
      }
      if (earlier) expectSameHunt({ folder: target, header: earlier }, first);
      await target.begin(header);
      const records = await target.records(header, context);
      // Should this be cut off, the earlier report is not left to say `valid` of other records.
      const unfinished = 'The merge has not finished.';
      if (earlier) await writeHuntReport({ folder: target, header, records, unfinished });
      const bySeed = new Map(records.map((record) => [record.seed, record]));
      for (const { folder, header: own } of parts) {
        for (const record of await folder.records(own, context)) {
          throwIfAborted(context.signal);
          if (weightOf(record) < weightOf(bySeed.get(record.seed))) continue;
          bySeed.set(record.seed, await copyRun(record, folder, target));
        }
      }
      return writeHuntReport({ folder: target, header, records: [...bySeed.values()] });
    });
  });
}

/** A shard that never began has no folder. That leaves its seeds missing, and is no error. */
async function partsOf(
  folders: readonly string[],
  target: HuntFolder,
  context: Context,
): Promise<[Part, ...Part[]]> {
  const parts: Part[] = [];
  for (const folder of folders.map((root) => new HuntFolder(root))) {
    // As when `merge out/* --output out/all` is run again.
    if (folder.root === target.root) continue;
    if (relative(folder.runs, target.root).split(sep)[0] !== '..') {
      const message = `${target.root} is among the runs of ${folder.root}.`;
      throw inputError(message, 'Give --output a folder outside the shards.');
    }
    const header = await folder.header();
    if (header) parts.push({ folder, header });
    else warn(context, `${folder.root} holds no hunt, and is left out.`);
  }
  const [first, ...rest] = parts;
  if (first === undefined) {
    const hint = 'Name the --output folder of each shard, which has hunt.json in it.';
    throw inputError('There is no hunt to merge.', hint);
  }
  for (const part of rest) expectSameHunt(part, first);
  if (first.header.identity.seeds.last === undefined) {
    const message = `The hunt in ${first.folder.root} had no range of seeds, so nothing says when it is whole.`;
    throw inputError(message, 'Hunt with --seeds 1-400 --shard 1/8, and so on.');
  }
  return [first, ...rest];
}

function expectSameHunt(one: Part, other: Part): void {
  const difference = differenceOf(one.header.identity, other.header.identity);
  if (difference === undefined) return;
  throw inputError(
    `${one.folder.root} is of another hunt than ${other.folder.root}: ${difference}.`,
    'Merge only shards that were given the same options, on testbeds that were prepared alike.',
  );
}

/** A seed may have been run twice, and a run that passed must not replace one that failed. */
function weightOf(record: SeedRecord | undefined): number {
  if (record === undefined) return -1;
  if (record.verdict === 'invalid') return 3;
  return record.failures.length > 0 ? 2 : Number(record.verdict === 'valid');
}

async function copyRun(record: SeedRecord, from: HuntFolder, to: HuntFolder): Promise<SeedRecord> {
  const source = from.run(record.seed);
  const copy = to.run(record.seed);
  const kept = record.kept && (await exists(source));
  if (kept) {
    await makeAtomically(copy, async (scratch) => {
      const filter = (path: string): boolean => !basename(path).startsWith('.');
      await cp(source, scratch, { recursive: true, filter });
      await to.discard(record.seed);
    });
  }
  const copied = { ...record, kept: kept || (record.kept && (await exists(copy))) };
  await to.record(copied);
  return copied;
}
