// The runs of a hunt that test what a service keeps over a crash. A power cut costs a boot, so a short
// hunt has only a few of these runs. Their episodes therefore come in turn, and not by chance.
import { inTurn } from '../../../util/collections.js';
import type { ScheduleStep } from '../types.js';
import type { Episode } from './episodes.js';
import type { FaultPicker } from './fault-picker.js';
import type { StorageEpisodes } from './storage-episodes.js';
import { inSequence } from './timing.js';

interface StorageRun {
  /** Played before the load. */
  firstBoot?: ScheduleStep;
  /** The last step of the last one stops every replica. */
  episodes: Episode[];
}

interface StorageTheme {
  /** Stored in a hunt's folder, and shown in its output. */
  name: string;
  /** `round` counts the turns that this theme has had. `opening` draws an episode that is brief. */
  draw: (
    make: StorageEpisodes,
    turn: { picker: FaultPicker; round: number; opening: () => Episode },
  ) => StorageRun;
}

/** Any three of these runs in a row have torn, dropped and reordered writes, failed writes and a stall. */
const THEMES: readonly StorageTheme[] = [
  {
    name: 'dropped-writes',
    draw: (make, { picker, round, opening }) => ({
      episodes: [
        opening(),
        make.insideSync('all', 'torn'),
        make.afterOperation(picker.target(), round),
        ...make.failedWrites('all', [2, undefined]),
        make.insideSync('all', 'none'),
      ],
    }),
  },
  {
    name: 'torn-writes',
    draw(make, { picker, round, opening }) {
      const first = opening();
      const stalled = make.stallThenCut('last-leader') ?? make.insideSync('last-leader', 'none');
      const target = allOrOne(picker, round);
      return {
        episodes: [
          first,
          stalled,
          ...make.failedWrites(target, [round % 3 === 2 ? undefined : 2]),
          make.insideSync(target, 'some'),
          make.insideSync('all', 'torn'),
        ],
      };
    },
  },
  {
    name: 'recovery',
    draw(make, { picker, round, opening }) {
      const turn = Math.floor(round / 2);
      const endings = [
        () => make.stallThenCut('all'),
        () => make.insideSync('all', 'some'),
        () => make.afterOperation('all', round),
      ];
      const ending = (): Episode => inTurn(endings, round)() ?? make.insideSync('all', 'none');
      if (round % 2 === 1)
        return {
          firstBoot: make.firstBoot(turn),
          episodes: [make.insideSync('all', 'torn'), ending()],
        };
      const first = opening();
      const target = allOrOne(picker, turn);
      const twice = make.thenCutInRecovery(make.insideSync(target, 'torn'), target, turn);
      return { episodes: [first, twice, ending()] };
    },
  },
];

/** A multiple of the number of themes, and of any number of openings. */
const ROUND_OF_OPENINGS = 12;
const GAP_MS = 100;

/** `turn` rises by one with each storage run. The load ends at the last step. */
export function drawStorageTheme(
  make: StorageEpisodes,
  picker: FaultPicker,
  turn: number,
): { theme: string; steps: ScheduleStep[] } {
  const theme = inTurn(THEMES, turn);
  const round = Math.floor(turn / THEMES.length);
  const opening = (): Episode => drawOpening(make, turn);
  const { firstBoot, episodes } = theme.draw(make, { picker, round, opening });
  const steps = inSequence(episodes, picker.time(0.5, 1), () => GAP_MS);
  // The last cut is not healed, so that no later write hides a loss from the final reads.
  const last = { ...(steps.pop() as ScheduleStep), forMs: undefined };
  return { theme: theme.name, steps: [...(firstBoot ? [firstBoot] : []), ...steps, last] };
}

/** One of the episodes that mostly need no boot. Each theme meets each of them. */
function drawOpening(make: StorageEpisodes, turn: number): Episode {
  const openings = make.openings();
  const shifted = turn + Math.floor(turn / ROUND_OF_OPENINGS);
  return inTurn(openings, shifted)(Math.floor(turn / openings.length));
}

/** All replicas and one of them, in turn. An id, since the leader changes between an episode's steps. */
function allOrOne(picker: FaultPicker, turn: number): string | number {
  return turn % 2 === 0 ? 'all' : picker.replica();
}
