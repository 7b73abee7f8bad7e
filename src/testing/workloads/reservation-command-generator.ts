import type { CommandAnswer } from '../../checking/checkers/operations.js';
import type { Random } from '../../util/random.js';
import type { Command } from '../clients/allocdb-codec.js';
import { keysFor, KeyWindow } from './key-window.js';
import type { RunContext } from './types.js';

/**
 * AllocDB's layout has room for 4096 operations and 1024 reservations, and frees neither while
 * logical time stands still. A run spreads these over its duration, and reads in between.
 */
const MAX_COMMANDS = 4000;
const MAX_RESERVATIONS = 1000;
/** So a run makes about a hundred of the 1024 resources that there is room for. */
const COMMANDS_PER_RESOURCE = 40;

interface Resource {
  id: number;
  created?: boolean;
  /** The last reservation that was granted. Another client may have released it since. */
  grant?: { holder: number; reservation: string; released?: boolean };
}

/** Makes up the commands of all clients, from what their answers have told of each resource. */
export class CommandGenerator {
  readonly answered: Command[] = [];
  readonly #resources = new Map<number, Resource>();
  readonly #window: KeyWindow<Resource>;
  readonly #durationMs: number;
  #commands = 0;
  /** Reserves that succeeded, or still may. */
  #reservations = 0;

  constructor({ clients, durationMs }: RunContext) {
    this.#durationMs = durationMs;
    this.#window = new KeyWindow(keysFor(clients), COMMANDS_PER_RESOURCE, (id) => {
      const resource = { id };
      this.#resources.set(id, resource);
      return resource;
    });
  }

  anyResource(random: Random): number {
    return this.#window.draw(random, 0).id;
  }

  /** Undefined while the run is ahead of its allowance. */
  newCommand(client: number, now: number, random: Random): Command | undefined {
    const share = Math.min(1, 0.01 + now / this.#durationMs);
    const ahead =
      this.#commands >= share * MAX_COMMANDS || this.#reservations >= share * MAX_RESERVATIONS;
    if (ahead) return undefined;
    const { id, created, grant } = this.#window.draw(random);
    const base = { operation: ++this.#commands, resource: id };
    if (!created) return { ...base, f: 'create' };
    // Some commands are meant to be refused: a reserve of a held resource, or a wrong or late release.
    if (grant === undefined || random() < (grant.released ? 0.9 : 0.3)) {
      this.#reservations++;
      return { ...base, f: 'reserve', holder: client };
    }
    const holder = random() < 0.9 ? grant.holder : client;
    const f = random() < 0.5 ? 'confirm' : 'release';
    return { ...base, f, holder, reservation: grant.reservation };
  }

  /** Takes the first answer to a command. */
  learn(command: Command, { result, reservation }: CommandAnswer): void {
    this.answered.push(command);
    if (command.f === 'reserve' && result !== 'ok') this.#reservations--;
    const resource = this.#resources.get(command.resource);
    if (resource === undefined || result !== 'ok') return;
    resource.created = true;
    if (command.f === 'reserve' && reservation !== undefined) {
      resource.grant = { holder: command.holder, reservation: String(reservation) };
    } else if (command.f === 'release' && resource.grant?.reservation === command.reservation) {
      resource.grant.released = true;
    }
  }
}
