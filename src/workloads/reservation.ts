import { pick, type Random } from '../host/random.js';
import type { Command } from '../clients/allocdb-codec.js';
import { AllocDb } from '../clients/allocdb.js';
import { ReservationDesk } from './reservation-command-generator.js';
import type { Call, Client, Workload } from './types.js';

/** Clients contend for a few of AllocDB's resources at a time: they reserve, confirm and release. */
export const reservation: Workload = {
  name: 'reservation',
  check: 'reservation',
  protocols: ['allocdb'],
  start(run) {
    const [db, desk] = [new AllocDb(run.replicas), new ReservationDesk(run)];
    return ({ id, random }) => clientOf(db, desk, id + 1, random);
  },
};

const SHARE_OF_READS = 0.3;
/** Commands that were answered, and are sent again to see that the answer stays the same. */
const SHARE_OF_REPEATS = 0.1;
/** Calls to the client's assigned replica, which must refuse them unless it is the primary. */
const SHARE_OF_PROBES = 0.1;

function clientOf(db: AllocDb, desk: ReservationDesk, holder: number, random: Random): Client {
  /**
   * Retried until it is answered. A primary that has prepared a command without reaching a quorum
   * takes no other until that one is sent again.
   */
  let unanswered: Command | undefined;

  const read = (key: string, replica: number): Call => ({
    f: 'read',
    key,
    replica,
    send: (call) => db.read(call, Number(key)),
  });

  const submit = (command: Command, replica: number): Call => {
    const { f, resource, ...value } = command;
    const send: Call['send'] = async (call) => {
      const answer = await db.submit(call, command);
      if (command === unanswered) {
        unanswered = undefined;
        desk.learn(command, answer);
      }
      return answer;
    };
    return { f, key: String(resource), value, replica, send };
  };

  return {
    next({ now, replica: assigned }) {
      const replica = random() < SHARE_OF_PROBES ? assigned : db.primary;
      const roll = random();
      if (roll < SHARE_OF_REPEATS && desk.answered.length > 0) {
        return submit(pick(desk.answered, random), replica);
      }
      const command =
        roll < 1 - SHARE_OF_READS && (unanswered ??= desk.newCommand(holder, now, random));
      return command ? submit(command, replica) : read(String(desk.anyResource(random)), replica);
    },
    finalRead: (key) => read(key, db.primary),
  };
}
