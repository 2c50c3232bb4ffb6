import { execFile } from 'node:child_process';

// What `npm run` exports about this project must not configure an npm that works in another.
export const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package_|lifecycle_|config_local_prefix)|NODE_PATH$)/.test(name),
  ),
);

/** Runs a program to its end. Rejects with all that it printed if it fails. */
export function run(cwd, program, ...args) {
  return new Promise((resolve, reject) => {
    execFile(program, args, { cwd, env }, (error, stdout, stderr) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve({ stdout, stderr });
    });
  });
}

export const node = (cwd, ...args) => run(cwd, process.execPath, ...args);
