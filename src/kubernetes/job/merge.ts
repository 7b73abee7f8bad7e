import { mkdir, mkdtemp, readdir, readFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import * as tar from 'tar';
import { mergeHunts, type MergeOptions } from '../../testing/hunts/merge.js';
import type { HuntResult } from '../../testing/hunts/types.js';
import { traced } from '../../util/debug.js';
import {
  explain,
  hostError,
  messageOf,
  prerequisiteError,
  stateError,
  throwIfAborted,
} from '../../util/errors.js';
import { exists, removeTree } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import { step } from '../../util/progress.js';
import { commandLine } from '../../util/shell.js';
import { findTool, lastLines } from '../../util/tools.js';
import { jobName, objectName, readerName } from './names.js';

export interface KubernetesMergeOptions extends MergeOptions {
  /** Of the Job. `hunt` unless given. */
  name?: string;
  /** Unless given, kubectl chooses these two. */
  namespace?: string;
  kubeconfig?: string;
}

/** Copies the shards of a Job from its volume, with the user's kubectl, and merges them. */
export async function mergeKubernetesJob(options: KubernetesMergeOptions): Promise<HuntResult> {
  const { output, signal, onProgress } = options;
  let scratch: string | undefined;
  try {
    scratch = await mkdtemp(join(tmpdir(), 'testbed-shards-'));
    const archive = join(scratch, 'shards.tar.gz');
    const folder = join(scratch, 'shards');
    await step(options, 'Copying the shards', async () => {
      await download(archive, options);
      await unpack(archive, folder);
    });
    const shards: string[] = [];
    for (const name of (await readdir(folder)).sort()) {
      if (await exists(join(folder, name, 'hunt.json'))) shards.push(join(folder, name));
    }
    if (shards.length > 0) return await mergeHunts(shards, { output, signal, onProgress });
    throw stateError('No shard of this hunt has begun.', podsHint(options));
  } catch (error) {
    throw explain(error);
  } finally {
    if (scratch !== undefined) await removeTree(scratch);
  }
}

async function download(file: string, options: KubernetesMergeOptions): Promise<void> {
  const reader = `deployment/${readerName(jobName(options.name))}`;
  const call = [...kubectlArguments(options), 'exec', reader, '--container=results', '--'];
  const kubectl = findTool('kubectl');
  if (kubectl === undefined) {
    const hint = "Install it. Or copy the shards' folders from the volume, and run `merge`.";
    throw prerequisiteError('kubectl is not on PATH.', hint);
  }
  const script = await readFile(packageFile('templates', 'kubernetes', 'send-results.sh'), 'utf8');
  const streams = { stdin: 'ignore', stdout: { file }, buffer: { stdout: false } } as const;
  const settings = { ...streams, cancelSignal: options.signal, reject: false } as const;
  const { failed, stderr, shortMessage } = await traced(
    'tool',
    commandLine([kubectl, ...call]),
    () => execa(kubectl, [...call, 'sh', '-c', script], settings),
  );
  if (!failed) return;
  throwIfAborted(options.signal);
  const message = `Cannot read the results through ${reader}:\n${lastLines(stderr || (shortMessage ?? ''), 15)}`;
  throw hostError(message, podsHint(options));
}

/** The checksum of gzip shows a copy that was cut off, which kubectl does not always report. */
async function unpack(file: string, folder: string): Promise<void> {
  await mkdir(folder);
  const filter = (_: string, entry: object): boolean =>
    entry instanceof tar.ReadEntry && ['File', 'Directory'].includes(entry.type);
  try {
    // The asynchronous form goes on writing after it has failed.
    tar.x({ file, cwd: folder, strict: true, preserveOwner: false, sync: true, filter });
  } catch (cause) {
    const message = `The copy of the shards cannot be unpacked: ${messageOf(cause)}`;
    const hint = `Run the command again, with room for them in ${tmpdir()}.`;
    throw hostError(message, hint, { cause });
  }
}

function kubectlArguments({ kubeconfig, namespace }: KubernetesMergeOptions): string[] {
  return [
    ...(kubeconfig === undefined ? [] : [`--kubeconfig=${kubeconfig}`]),
    ...(namespace === undefined ? [] : [`--namespace=${objectName('--namespace', namespace)}`]),
  ];
}

function podsHint(options: KubernetesMergeOptions): string {
  const line = commandLine(['kubectl', ...kubectlArguments(options), 'get', 'pods,pvc']);
  return `Check --name and --namespace, and see whether the pods of ${jobName(options.name)} run: \`${line}\`.`;
}
