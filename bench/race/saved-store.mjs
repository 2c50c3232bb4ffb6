import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';

export const WRITER = join(import.meta.dirname, 'programs', 'writer.mjs');

/** The directory of a store that another process has filled and closed. A race fills each once. */
export function savedStore({ name }, { entries, saved }) {
  const directory = join(saved, `${name}-${entries}`);
  if (existsSync(directory)) return directory;
  mkdirSync(directory, { recursive: true });
  execFileSync(process.execPath, [WRITER, name, directory, String(entries)], { stdio: 'inherit' });
  return directory;
}
