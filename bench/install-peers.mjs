import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';

const modifiedMs = (path) =>
  statSync(join(import.meta.dirname, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

// npm writes its own copy of the lockfile last, so an older copy means a missing or stale install.
// The native peers are optional dependencies: one that does not compile is left out, not fatal.
if (modifiedMs('node_modules/.package-lock.json') < modifiedMs('package-lock.json')) {
  console.error('Installing the peers. Compiling SQLite can take a few minutes.');
  // On Windows npm is a batch file, which only a shell can start.
  const { status } = spawnSync('npm ci', {
    cwd: import.meta.dirname,
    shell: true,
    stdio: 'inherit',
  });
  process.exitCode = status ?? 1;
}
