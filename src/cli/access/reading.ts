// Ways to a cache that work beside any opener and change nothing.

import { codeOf, messageOf } from '../../contract/errors.ts';
import { type BlobDamage, CHECKS_ALL, TIER } from '../../contract/tier-access.ts';
import { Cache, type OpenOptions, type Recovery } from '../../index.ts';
import { Exit, muteWarnings, reportError, reportFinding } from '../diagnostics.ts';
import { counted } from '../figures.ts';
import { withProgress } from '../progress.ts';
import { BYSTANDER } from './bystander.ts';
import { repairAdvice, type StoredLog } from './stored-log.ts';

/** Runs `read` on the log as it is now. It is for `read` to report `recovery.damagedBytes`. */
export async function withRawView<T>(
  { directory, codec }: StoredLog,
  read: (view: Cache) => T | Promise<T>,
  options?: OpenOptions,
): Promise<T> {
  muteWarnings('ERR_CACHE_DAMAGED');
  // No command reads a value twice, so none is worth keeping in memory.
  const settings = { readOnly: true, codec, maxResidentBytes: 0, policy: BYSTANDER, ...options };
  const view = await withProgress('Reading the log', () => Cache.open(directory, settings));
  view.on('error', (error) => {
    if (codeOf(error) === 'ERR_CACHE_DAMAGED') reportFinding(Exit.damage, messageOf(error));
    else reportError(error);
  });
  try {
    return await read(view);
  } finally {
    await view.close();
  }
}

/** What opening the log would find if it checked every byte, which of a long log it does not, and the damaged blobs. */
export function checkWhole(log: StoredLog): Promise<Recovery & { readonly blobs: BlobDamage[] }> {
  const check = async (view: Cache): ReturnType<typeof checkWhole> => ({
    ...view.recovery,
    blobs: await withProgress('Checking large values', (progress) =>
      view[TIER].checkBlobs((...counts) => progress.update(...counts)),
    ),
  });
  return withRawView(log, check, { [CHECKS_ALL]: true } as OpenOptions);
}

/** Like {@link withRawView}, and says so if damage has left the view incomplete. */
export function withView<T>(
  log: StoredLog,
  read: (view: Cache) => T | Promise<T>,
  options?: OpenOptions,
): Promise<T> {
  const warnAndRead = (view: Cache): T | Promise<T> => {
    const { damagedBytes } = view.recovery;
    const finding = `The log has ${counted(damagedBytes, 'byte')} of damage, so entries may be missing.`;
    if (damagedBytes > 0) reportFinding(Exit.damage, `${finding} ${repairAdvice(log.directory)}`);
    return read(view);
  };
  return withRawView(log, warnAndRead, options);
}
