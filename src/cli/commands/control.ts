import type { Command } from 'commander';
import { inputError } from '../../util/errors.js';
import { enableDebugging, open, workspaceCommand, type CommonOptions } from '../common.js';
import { print } from '../print.js';

const VERBS = `
Verbs:
  status                            each replica's own status
  isolate, heal ID                  cut a replica off the cluster, and undo that
  crash, restart ID                 SIGKILL its service, and start it again
  reboot ID                         reboot its guest
  export-replica, import-replica ID its data folder, as a gzipped tar on standard output or input
  collect-logs [DIR]                gather every replica's logs on the control guest`;

export function addControl(program: Command): void {
  workspaceCommand(
    program,
    'control <verb> [arguments...]',
    "run a verb of the control guest's script",
    [
      'control -- isolate 2',
      'control -- export-replica 1 > replica-1.tar.gz',
      'control --output logs.tar.gz -- collect-logs',
    ],
  )
    .option(
      '--output <file.tar.gz>',
      'bring the bundle of collect-logs, or the archive of export-replica, to this file',
    )
    .addHelpText('after', VERBS)
    .action(async (verb: string, words: string[], options: CommonOptions & { output?: string }) => {
      // People put these after the verb too, and there `--` has hidden them from the parser.
      if (words.includes('--debug')) enableDebugging();
      const given = words.filter((word) => word !== '--debug');
      const at = given.indexOf('--output');
      const [args, output] =
        at === -1 || at === given.length - 1
          ? [given, options.output]
          : [given.toSpliced(at, 2), given[at + 1]];
      const { control } = await open(options);
      if (output === undefined) {
        const input = verb === 'import-replica' ? process.stdin : undefined;
        const { stdout, stderr } = process;
        process.exitCode = (
          await control.run([verb, ...args], { input, stdout, stderr, reject: false })
        ).exitCode;
      } else if (verb === 'collect-logs' && args.length <= 1) {
        print(await control.collectLogs(output, { folder: args[0] }), `output=${output}`);
      } else if (verb === 'export-replica' && args.length === 1) {
        await control.exportReplica(args[0] ?? '', output);
        print(`output=${output}`);
      } else {
        const hint = 'Give it `collect-logs [DIR]` or `export-replica ID`, or leave it out.';
        throw inputError(`--output does not go with \`${[verb, ...args].join(' ')}\`.`, hint);
      }
    });
}
