// Calls on paths, in forms that every file system and every release of Node supports.

import { CacheError, codeOf } from '../../contract/errors.ts';
import { basename, dirname, fs, isAbsolute, join, sep } from '../../runtime/built-ins.ts';
import { once, succeeds } from '../../runtime/calls.ts';

/** As Linux gives up on a chain of symbolic links. */
const MAX_LINKS = 40;

/** The flag with which opening a symbolic link fails. Windows has none. */
export const NO_FOLLOW = (fs.constants as Partial<typeof fs.constants>).O_NOFOLLOW ?? 0;

/** Whether this is Linux with a /proc that may be read. */
export const hasProc = once(() => {
  try {
    return process.platform === 'linux' && fs.existsSync('/proc/self/fd');
  } catch {
    // The permission model throws even from `existsSync`.
    return false;
  }
});

/** `path`, which exists, without symbolic links. */
export function realPath(path: string): string {
  try {
    // It also resolves letter case and short names, but fails on Windows RAM disks.
    return fs.realpathSync.native(path);
  } catch {
    return fs.realpathSync(path);
  }
}

/** Where `path` leads if it is a symbolic link, even to a file that does not exist yet. */
export function followLinks(path: string): string {
  for (const { target } of linksFrom(path)) path = target;
  return path;
}

/** Fails if root would write, through another user's link, where that user owns nothing. */
export function assertLinksFair(path: string): void {
  if (process.geteuid?.() !== 0) return;
  for (const { link, uid, target } of linksFrom(path)) {
    const found = fs.lstatSync(target, { throwIfNoEntry: false }) ?? fs.statSync(dirname(target));
    if (uid === 0 || uid === found.uid) continue;
    throw new CacheError(
      'ERR_CACHE_IO',
      `${link} is a link of user ${uid} to ${target}, which is not that user's, so root does not ` +
        'write through it. Run as that user, or give the link to root with chown -h.',
    );
  }
}

function* linksFrom(link: string): Iterable<{ link: string; uid: number; target: string }> {
  for (let left = MAX_LINKS; left > 0; left--) {
    const stats = fs.lstatSync(link, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink() !== true) return;
    const text = fs.readlinkSync(link);
    // Not `resolve`, which would drop a `..` together with a link before it.
    const spelled = isAbsolute(text) ? text : dirname(link) + sep + text;
    const target = join(realPath(dirname(spelled)), basename(spelled));
    yield { link, uid: stats.uid, target };
    link = target;
  }
}

/** What tells `directory` from all others on this machine, where numbers are stable. */
export function identityOf(directory: string): string {
  const { dev, ino } = fs.statSync(directory, { bigint: true });
  return `${dev}-${ino}`;
}

/** Deletes a file, if there is one. `rmSync` skips paths that are not ASCII on some Windows builds. */
export function removeFile(path: string): void {
  try {
    fs.unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

/** Like `removeFile`, for a file that does no harm if it stays. */
export function discardFile(path: string): void {
  succeeds(() => fs.unlinkSync(path));
}
