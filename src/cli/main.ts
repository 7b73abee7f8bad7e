#!/usr/bin/env node
import { buildProgram } from './program.js';
import { reportFailure } from './failure.js';

// A reader such as `head` may leave early. That is its right, and no failure of ours.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

const program = buildProgram();
program.parseAsync().catch((error: unknown) => {
  process.exitCode = reportFailure(error, program.opts<{ debug?: boolean }>().debug === true);
});
