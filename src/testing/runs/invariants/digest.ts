import { sha256 } from '../../../util/digests.js';
import type { LoadContext } from '../caller.js';
import { exitError, runOnReplica } from './command.js';
import type { StateSource } from './comparison.js';
import type { Reading } from './states.js';
import { asSentence } from './words.js';

const KEY = 'digest';
/** A longer output, such as a whole dump, is compared by its hash. */
const MAX_KEPT_LENGTH = 350;

/** How md5sum, sha1sum, sha224sum to sha512sum, b2sum, xxhsum and cksum begin their output for no input. */
const HASH_OF_NOTHING = new RegExp(
  `\\b(?:${[
    'd41d8cd98f00b204',
    'da39a3ee5e6b4b0d',
    'd14a028c2a3a2bc9',
    'e3b0c44298fc1c14',
    '38b060a751ac9638',
    'cf83e1357eefb8bd',
    '786a02f742015903',
    'ef46db3751d8e999',
    '^4294967295 0\\b',
  ].join('|')})`,
);

/** The replicas' states as the profile's `digest` command prints them. */
export function digestSource(run: LoadContext, commands: readonly string[]): StateSource {
  const readOne = async (replica: number, signal: AbortSignal): Promise<Reading> => {
    try {
      const result = await runOnReplica(run, 'digest', commands, replica, signal);
      if (result.exitCode !== 0) throw exitError(result);
      return { replica, values: new Map([[KEY, digestIn(result.stdout)]]) };
    } catch (error) {
      return { replica, values: new Map(), error: asSentence(error) };
    }
  };
  return {
    means: 'digest',
    keys: [KEY],
    read: (replicas, _, signal) => Promise.all(replicas.map((id) => readOne(id, signal))),
  };
}

function digestIn(output: string): string {
  const text = output.trim();
  if (text === '') throw new Error('It printed nothing.');
  const lines = text.split('\n');
  // Among many lines, one may well be the hash of an empty file or table.
  if (lines.length === 1 && HASH_OF_NOTHING.test(text))
    throw new Error('It printed the hash of empty input, so what it hashes printed nothing.');
  if (text.length <= MAX_KEPT_LENGTH) return lines.join('\\n');
  return `${Buffer.byteLength(text)} bytes of output, with the SHA-256 ${sha256(text)}`;
}
