import * as z from 'zod';
import { MAX_REPLICAS } from '../workspace/topology.js';
import type { KeyPath } from './place.js';

export const PROFILE_VERSION = 1;
const MAX_ITEMS = 200;

// The message given to each type completes the sentence "expected …".
const text = (expected: string): z.ZodString => z.string(expected).trim().min(1, expected);
const matching = (pattern: RegExp, expected: string): z.ZodString =>
  z.string(expected).trim().regex(pattern, expected);
const between = (min: number, max: number, what: string): z.ZodInt => {
  const expected = `${what} from ${min} to ${max}`;
  return z.int(expected).min(min, expected).max(max, expected);
};
const listOf = <T extends z.ZodType>(item: T, what: string): z.ZodArray<T> =>
  z.array(item, `a list of ${what}`).max(MAX_ITEMS, `at most ${MAX_ITEMS} ${what}`);

const optional = <T extends z.ZodType>(type: T, description: string): z.ZodOptional<T> =>
  type.optional().describe(description);

const word = matching(
  /^[A-Za-z0-9][\w.-]{0,63}$/,
  'a word of at most 64 letters, digits, dots, dashes and underscores',
);
const count = between(1, MAX_REPLICAS, 'a number of replicas');
const guestPath = text('an absolute path in the guest');
const command = text('a shell command');
const guests = z
  .enum(['replicas', 'control', 'all'], 'replicas, control or all')
  .default('replicas');

const replicaRangeSchema = z.strictObject({ min: count.optional(), max: count.optional() });

const PARAMETER_VALUE = 'text, a number, true, false or a list of words';
const parameterValues = [z.string(), z.number(), z.boolean(), listOf(z.string('text'), 'words')];

export const parameterSchema = z.strictObject({
  default: z
    .union(parameterValues, PARAMETER_VALUE)
    .describe('The value unless --set gives another. It decides the type.'),
  description: z.string('text').optional().describe('What the parameter does.'),
  min: z.number('a number').optional().describe('The least that a number may be.'),
  max: z.number('a number').optional().describe('The most that a number may be.'),
  choices: listOf(z.string('text'), 'choices')
    .min(1, 'at least one choice')
    .optional()
    .describe('The only values that text may have.'),
  vary: listOf(z.union(parameterValues, PARAMETER_VALUE), 'values')
    .min(1, 'at least one value')
    .optional()
    .describe('The values that a hunt draws from, unless --set gives one.'),
});

export const fileSchema = z.strictObject(
  {
    to: guestPath.describe('Where the file goes in the guest: an absolute path.'),
    from: text('the path of a file on the host')
      .optional()
      .describe(
        "A file or folder on the host, copied as it is. Relative to the profile's folder; '{{binary}}' stands for --local-cluster-bin.",
      ),
    template: text('the path of a template')
      .optional()
      .describe("A Mustache template, relative to the profile's folder."),
    content: z.string('text').optional().describe('A Mustache template, written here.'),
    mode: z
      .union([z.string(), z.number()], 'permissions in octal, such as 644')
      .optional()
      .describe('Permissions in octal. Default: 755 in a bin or sbin folder, otherwise 644.'),
    on: guests.describe('Which guests get the file.'),
  },
  'a mapping with `to` and one of `from`, `template` and `content`',
);

export const processSchema = z.strictObject({
  start: command.describe('Runs the process in the foreground.'),
  waitFor: optional(command, 'Polled until it succeeds, before each start.'),
  respawn: z
    .boolean('true or false')
    .default(false)
    .describe('Starts the process again whenever it exits by itself.'),
});

const processes = z.record(
  z.string(),
  z.union([command, processSchema], 'a shell command, or a mapping with `start`'),
  'a mapping from names to commands',
);

const binaryPath = text('the path of a program on the host');

export const binarySchema = z.strictObject({
  from: optional(
    binaryPath,
    "Where it is unless --binary names it, relative to the profile's folder.",
  ),
  on: guests.describe('Which guests get it.'),
  optional: optional(z.boolean('true or false'), 'It is installed only if a path is given.'),
});

const byName = <T extends z.ZodType>(
  value: T,
  what: string,
): z.ZodOptional<z.ZodRecord<z.ZodString, T>> =>
  z.record(z.string(), value, `a mapping from names to ${what}`).optional();

const actionSchema = z.strictObject({
  apply: command.describe('Does it. Any status but 0 means that the service refused.'),
  heal: optional(command, 'Undoes it. It must succeed if there is nothing to undo.'),
  target: optional(
    z.enum(['leader', 'follower', 'any'], 'leader, follower or any'),
    'Where runs and hunts draw it. Default: any.',
  ),
  timeout: optional(text('a duration, such as 30s'), 'How long a command may take. Default: 30s.'),
});

const membershipSchema = z.strictObject(
  {
    add: command.describe('Runs on a member until it succeeds, before the new one is started.'),
    promote: optional(command, 'The same, after the new member has been started.'),
    remove: command.describe('Runs on a member that stays, until it succeeds.'),
    initial: optional(count, 'How many replicas begin as members. Default: all.'),
    min: optional(count, 'The fewest members that a removal may leave. Default: 2.'),
    newIdentity: optional(
      z.boolean('true or false'),
      'A replica that is added again has a new id in the protocol.',
    ),
  },
  'a mapping with `add` and `remove`',
);

const clientPath = text('the path of a client on the host');

const clientSchema = z.strictObject({
  path: clientPath.describe("A JavaScript module or a program, relative to the profile's folder."),
  on: z
    .enum(['control', 'replica'], 'control or replica')
    .default('control')
    .describe('Where a program runs: on the control guest, or on the replica that it calls.'),
  args: listOf(z.union([z.string(), z.number()], 'text or a number'), 'arguments')
    .default([])
    .describe("A program's arguments. They may use variables."),
});

export const profileSchema = z
  .strictObject(
    {
      version: z
        .literal(PROFILE_VERSION, `the format's version, ${PROFILE_VERSION}`)
        .describe('The version of the profile format.'),
      name: word.describe("The service's name, used in the default paths."),
      packages: listOf(
        matching(/^[a-z0-9][a-z0-9+.-]*[a-z0-9+]$/, 'the name of one Debian package'),
        'Debian packages',
      )
        .default([])
        .describe('Debian packages, installed on all guests.'),
      binaries: z
        .union(
          [
            listOf(word, 'names'),
            z.record(
              z.string(),
              z.union([binaryPath, z.null(), binarySchema], 'a path, nothing, or a mapping'),
            ),
          ],
          'a list of names, or a mapping from names to paths',
        )
        .default([])
        .describe('Programs to install in /usr/local/bin. --binary says where each one is.'),
      modules: listOf(
        matching(/^\w[\w-]{0,55}$/, 'the name of one kernel module'),
        'kernel modules',
      )
        .default([])
        .describe('Kernel modules, such as fuse, loaded on all guests at every boot.'),
      replicas: z
        .union(
          [replicaRangeSchema, listOf(count, 'counts').min(1, 'at least one count')],
          'a range such as { min: 3, max: 7 }, or a list of counts such as [3, 5]',
        )
        .default({})
        .describe(`The cluster sizes that the service supports. Default: 1 to ${MAX_REPLICAS}.`),
      memory: z
        .union([z.string(), z.number()], 'a size such as 512M or 2G')
        .optional()
        .describe(
          'The memory of a replica on the lean image, such as 512M. --memory overrides it.',
        ),
      protocol: optional(
        word,
        'Which client `run` uses: etcd, dqlite, allocdb, or a name of your own.',
      ),
      client: z
        .union([clientPath, clientSchema], 'a path, or a mapping with `path`')
        .optional()
        .describe('The module or program through which `run` calls the service.'),
      clientPort: between(1, 65535, 'a port')
        .optional()
        .describe('Where clients reach a replica, on its cluster address.'),
      dataFolder: optional(
        guestPath,
        'Durable state, on a disk of its own. Default: /var/lib/NAME/replica-{{id}}.',
      ),
      logFile: optional(
        guestPath,
        'Gets the output of `start`. Default: /var/log/NAME/replica-{{id}}.log.',
      ),
      folders: listOf(guestPath, 'folders')
        .default([])
        .describe("Made on each replica at every boot, and owned by the guest's user."),
      collect: listOf(guestPath, 'files')
        .default([])
        .describe('Further files that collect-logs takes from each replica.'),
      parameters: z
        .record(
          z.string(),
          z.union(
            [...parameterValues, parameterSchema],
            `a default (${PARAMETER_VALUE}), or a mapping with \`default\``,
          ),
          'a mapping from names to defaults',
        )
        .default({})
        .describe('Variables for templates and commands, which --set NAME=VALUE changes.'),
      files: listOf(fileSchema, 'files').default([]).describe('Files to install in the guests.'),
      env: byName(
        z.union([z.string(), z.number(), z.boolean()], 'text, a number, true or false'),
        'values',
      ).describe("Environment variables for the profile's commands on the replicas."),
      init: optional(
        command,
        'Runs once, in the empty data folder. If it is cut short, it starts afresh.',
      ),
      setup: optional(command, 'Runs before every `start`, so it must be idempotent.'),
      start: optional(command, 'Runs the service in the foreground, at every boot.'),
      processes: optional(
        processes,
        'Replaces `start` with named processes, each a target for faults.',
      ),
      helpers: optional(processes, 'Named processes on the control guest.'),
      startFirst: optional(command, 'Replaces `start` on replica 1.'),
      join: optional(
        command,
        'Runs once, on replica 1, when all replicas have started. Retried until it succeeds.',
      ),
      health: command.describe('Exits with 0, within 10 s, when the replica is healthy.'),
      role: optional(
        command,
        'Prints one word. `leader`, `primary` and `master` mean that the replica leads.',
      ),
      position: optional(
        command,
        'Prints how far the replica has applied its log, so that `run` finds one left behind.',
      ),
      digest: optional(command, "Prints a digest of the replica's own state, the same on all."),
      checks: byName(command, 'commands').describe(
        'Run on each replica after recovery. Status 1 is a violation.',
      ),
      actions: byName(
        z.union([command, actionSchema], 'a shell command, or a mapping with `apply`'),
        'commands',
      ).describe('What the service can be told to do, such as a compaction.'),
      membership: optional(membershipSchema, 'How members are added and removed.'),
      coverage: byName(text('a regular expression'), 'regular expressions').describe(
        "Lines of the service's log that show what a run has tested.",
      ),
      availability: z
        .enum(['majority'], 'majority')
        .optional()
        .describe('Promises that a connected majority of the replicas serves calls.'),
      failoverTime: text('a duration, such as 5s')
        .optional()
        .describe('How long that majority may serve nothing. Default: 10s.'),
      logPatterns: z
        .record(
          z.string(),
          z.union(
            [text('a regular expression'), z.literal(false, 'a regular expression, or false')],
            'a regular expression, or false',
          ),
          'a mapping from names to regular expressions',
        )
        .default({})
        .describe("Lines of the service's log that `run` reports as findings."),
      status: optional(command, "Prints the replica's part of `control -- status`."),
      isolate: optional(command, 'Replaces taking the cluster interface down. Needs `heal`.'),
      heal: optional(command, 'Replaces bringing the cluster interface up. Needs `isolate`.'),
      crash: optional(command, 'Replaces killing the service with SIGKILL.'),
      restart: optional(command, 'Replaces starting the service again after a crash.'),
    },
    'a mapping with at least `version`, `name`, `start` and `health`',
  )
  .meta({
    title: 'allocdb-qemu-testbed profile',
    description:
      'A replicated service: what to install, how to start it, and how to ask its health.',
  });

export type Profile = z.output<typeof profileSchema>;
export type ParameterDeclaration = z.output<typeof parameterSchema>;
export type ProfileFile = z.output<typeof fileSchema>;

/** The keys that a mapping may have, by the section of the profile that it is in. */
export function knownKeys([section]: KeyPath): string[] {
  if (section === 'parameters') return Object.keys(parameterSchema.shape);
  if (section === 'binaries') return Object.keys(binarySchema.shape);
  if (section === 'processes' || section === 'helpers') return Object.keys(processSchema.shape);
  if (section === 'actions') return Object.keys(actionSchema.shape);
  if (section === 'membership') return Object.keys(membershipSchema.shape);
  if (section === 'client') return Object.keys(clientSchema.shape);
  if (section === 'files') return Object.keys(fileSchema.shape);
  return Object.keys(section === 'replicas' ? replicaRangeSchema.shape : profileSchema.shape);
}
