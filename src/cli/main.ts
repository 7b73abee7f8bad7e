#!/usr/bin/env node
import { optionsAfterCommand } from './option-order.js';
import { buildProgram } from './program.js';
import { runMain } from './run-main.js';

runMain(() => {
  const program = buildProgram();
  return program.parseAsync(optionsAfterCommand(program, process.argv.slice(2)), { from: 'user' });
});
