import { defineConfig } from 'vitest/config';

const minutes = (count) => count * 60_000;

const TAGS = [{ name: 'slow', description: 'left out of `npm test`, to keep that short' }];

/** Guests take every core there is, so their tests run one file at a time, after the unit tests. */
const withGuests = (name, timeout) => ({
  test: {
    name,
    include: [`test/${name}/**/*.test.ts`],
    globalSetup: 'test/support/shared-workspace.ts',
    tags: TAGS,
    fileParallelism: false,
    sequence: { groupOrder: 1 },
    testTimeout: timeout,
    hookTimeout: timeout,
  },
});

export default defineConfig({
  test: {
    // What runs in the tests' own processes. The command line and the supervisor run from their bundles.
    coverage: { provider: 'v8', include: ['src/**/*.ts'], reporter: ['text-summary'] },
    tags: TAGS,
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{vm,cloud,hosts,long}/**'],
          tags: TAGS,
          testTimeout: minutes(1),
          // Most of their time is spent waiting, and by default two cores get one worker.
          maxWorkers: '100%',
        },
      },
      withGuests('vm', minutes(10)),
      withGuests('cloud', minutes(90)),
      withGuests('hosts', minutes(30)),
      withGuests('long', minutes(180)),
    ],
  },
});
