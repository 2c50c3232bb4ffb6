import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { openCache } from '../../support/cache.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { framesIn } from '../../support/log-frames.ts';

/** The logs that are kept of one format version. `open` opens a copy, and refuses damage. */
export function fixturesOf(version) {
  const folder = new URL(`../../fixtures/${version}/`, import.meta.url);
  const bytesOf = (name) => readFileSync(new URL(name, folder));
  const names = readdirSync(folder).filter((name) => name.endsWith('.aof'));
  const logs = () => names.sort().map(bytesOf);
  return {
    bytesOf,
    digest: () => createHash('sha256').update(Buffer.concat(logs())).digest('hex'),
    kinds: () => new Set(logs().flatMap((bytes) => framesIn(bytes).flatMap(({ kinds }) => kinds))),
    open: (name, options) =>
      openCache(directoryWith(bytesOf(name)), { onDamage: 'throw', ...options }),
  };
}
