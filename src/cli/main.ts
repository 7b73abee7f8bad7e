#!/usr/bin/env node
import { guardUserModules } from './guard/hook.js';
import { optionsAfterCommand } from './option-order.js';
import { buildProgram } from './program.js';
import { runMain } from './run-main.js';

runMain(() => {
  const program = guardUserModules(buildProgram());
  return program.parseAsync(optionsAfterCommand(program, process.argv.slice(2)), { from: 'user' });
});
