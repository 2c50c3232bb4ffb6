import { expect } from 'vitest';
import { temporaryDirectory } from '../support/directory.ts';
import { node } from './run.ts';

/** Runs a program made from consumer/job.cjs, which prints its verdict only at the very end. */
export async function expectMainJob(cwd, program) {
  const output = await node(cwd, program, temporaryDirectory());
  expect(output).toEqual({ stdout: 'recovered 100 entries\n', stderr: '' });
}
