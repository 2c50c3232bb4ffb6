#!/usr/bin/env node
import { CommanderError } from 'commander';
import { Exit, reportError, watchProcess } from './diagnostics.ts';
import { createProgram } from './program.ts';

watchProcess();
try {
  await createProgram().parseAsync();
} catch (error) {
  // Commander has printed its own message, or the help that was asked for.
  if (!(error instanceof CommanderError)) reportError(error);
  else if (error.exitCode !== 0) process.exitCode = Exit.error;
}
