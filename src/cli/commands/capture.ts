import { Option, type Command } from 'commander';
import type { CaptureOptions } from '../../cluster/access/capture.js';
import { NETWORKS } from '../../machines/workspace/topology.js';
import { parseDuration } from '../../util/quantities.js';
import { sleep } from '../../util/wait.js';
import {
  JSON_OPTION,
  open,
  untilInterrupted,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { fields, printError, show } from '../print.js';

export function addCapture(program: Command): void {
  workspaceCommand(program, 'capture', "record a network's frames as a pcap file, until Ctrl-C", [
    'capture --output cluster.pcap --for 10s',
  ])
    .requiredOption('--output <file.pcap>', 'the file to write')
    .addOption(new Option('--network <name>', 'which one').choices(NETWORKS).default('cluster'))
    .option('--for <duration>', 'stop after this long')
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & CaptureOptions & { for?: string }) => {
      const durationMs = options.for === undefined ? undefined : parseDuration(options.for);
      const capture = await (await open(options)).capture(options);
      printError(`Capturing the ${options.network} network. Ctrl-C ends it.`);
      const timer = new AbortController();
      const ends = [
        capture.done,
        untilInterrupted(),
        ...(durationMs === undefined ? [] : [sleep(durationMs, timer.signal)]),
      ];
      await Promise.race(ends).finally(() => timer.abort());
      show(options, { output: options.output, ...(await capture.stop()) }, fields);
    });
}
