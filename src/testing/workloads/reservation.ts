import { inputError, messageOf } from '../../util/errors.js';
import { pick, type Random } from '../../util/random.js';
import type { Command } from '../clients/allocdb-codec.js';
import { defineWorkload, type ClientWith } from './define.js';
import { CommandGenerator } from './reservation-command-generator.js';
import { AllocDbOperator } from './reservation-failover.js';
import type { Call, Client } from './types.js';

/** Clients contend for a few of AllocDB's resources at a time: they reserve, confirm and release. */
export const reservation = defineWorkload({
  name: 'reservation',
  spareCalls: 'reads',
  check: 'reservation',
  needs: ['submitCommand', 'readResource'],
  options: { failover: 'true' },
  operator({ replicas, options: { failover = '' } }) {
    if (failover === 'false') return undefined;
    if (failover === 'true') return new AllocDbOperator(replicas);
    const hint = 'Give failover=true or failover=false.';
    throw inputError(`The option failover cannot be "${failover}".`, hint);
  },
  start(run) {
    const primary = new Primary(run.replicas);
    const commands = new CommandGenerator(run);
    return ({ id, random }, db) => clientOf({ db, primary, commands }, id + 1, random);
  },
});

interface SharedState {
  db: ClientWith<'submitCommand' | 'readResource'>;
  primary: Primary;
  commands: CommandGenerator;
}

/** Which replica the clients take for the primary. */
class Primary {
  id = 1;

  constructor(private readonly replicas: number) {}

  /** Passes on what `replica` answered. If that was the primary and it failed, the next is tried. */
  async follow<T>(replica: number, answer: Promise<T>): Promise<T> {
    try {
      return await answer;
    } catch (error) {
      // Only a primary says this, when it has no quorum.
      const stillPrimary = messageOf(error) === 'storage_failure';
      if (!stillPrimary && replica === this.id) this.id = (this.id % this.replicas) + 1;
      throw error;
    }
  }
}

const SHARE_OF_READS = 0.3;
/** Commands that were answered, and are sent again to see that the answer stays the same. */
const SHARE_OF_REPEATS = 0.1;
/** Calls to the client's assigned replica, which must refuse them unless it is the primary. */
const SHARE_OF_PROBES = 0.1;

function clientOf({ db, primary, commands }: SharedState, holder: number, random: Random): Client {
  /**
   * Retried until it is answered. A primary that has prepared a command without reaching a quorum
   * takes no other until that one is sent again.
   */
  let unanswered: Command | undefined;

  const read = (key: string, replica: number): Call => ({
    f: 'read',
    key,
    replica,
    send: (call) => primary.follow(replica, db.readResource(call, Number(key))),
  });

  const submit = (command: Command, replica: number): Call => {
    const { f, resource, ...value } = command;
    const send: Call['send'] = async (call) => {
      const answer = await primary.follow(replica, db.submitCommand(call, command));
      if (command === unanswered) {
        unanswered = undefined;
        commands.learn(command, answer);
      }
      return answer;
    };
    return { f, key: String(resource), value, replica, send };
  };

  return {
    next({ now, replica: assigned, readOnly }) {
      if (readOnly) return read(String(commands.anyResource(random)), assigned);
      const replica = random() < SHARE_OF_PROBES ? assigned : primary.id;
      const roll = random();
      if (roll < SHARE_OF_REPEATS && commands.answered.length > 0) {
        return submit(pick(commands.answered, random), replica);
      }
      const command =
        roll < 1 - SHARE_OF_READS && (unanswered ??= commands.newCommand(holder, now, random));
      return command
        ? submit(command, replica)
        : read(String(commands.anyResource(random)), replica);
    },
    finalRead: (key) => read(key, primary.id),
  };
}
