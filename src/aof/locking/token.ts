// The turn, where Node offers no file lock: one empty file in a directory of its own, which is
// renamed from `free` to its holder's id and back. Of any number of renames from one name, one wins.
// So taking it from a dead holder is safe too: nobody has that holder's name again.
//
// The directory comes into being by a rename, with the file in it, which fails if there is one that
// is not empty. So there are never two tokens, and its holder may remove it at any time.

import fs from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../contract/errors.ts';
import { block, uptimeMs } from '../../runtime/real-time.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, succeeds } from '../platform/paths.ts';
import { LEASE_MS, type Site } from './lock.ts';

const FREE = 'free';
const ID = /^[0-9a-f]{16}$/;

/** One opener's way to the token. */
export class Token {
  readonly #site: Site;
  readonly #id: string;
  readonly #home: string;
  readonly #free: string;
  readonly #own: string;
  #isHeld = false;
  /** Whether a release has failed, and left the token under this opener's name. */
  #isStuck = false;
  #seenAt = 0;

  constructor(site: Site, id: string) {
    this.#site = site;
    this.#id = id;
    this.#home = tokenHome(site);
    this.#free = join(this.#home, FREE);
    this.#own = join(this.#home, id);
  }

  /** Whether it is held, and was in its place a moment ago. */
  get isHeld(): boolean {
    const now = uptimeMs();
    if (!this.#isHeld || now - this.#seenAt < LEASE_MS) return this.#isHeld;
    this.#seenAt = now;
    return (this.#isHeld = fs.existsSync(this.#own));
  }

  /** Takes it if it is free, or from the dead opener `holder`. */
  tryTake(holder?: string): boolean {
    const seenAt = uptimeMs();
    try {
      fs.renameSync(holder === undefined ? this.#free : join(this.#home, holder), this.#own);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
    this.#seenAt = seenAt;
    return (this.#isHeld = true);
  }

  /** Frees it, if it is held or an earlier call has failed. */
  release(): void {
    if (!this.#isHeld && !this.#isStuck) return;
    this.#isHeld = false;
    this.#isStuck = true;
    try {
      fs.renameSync(this.#own, this.#free);
      this.#isStuck = false;
    } catch (error) {
      this.#isStuck = codeOf(error) !== 'ENOENT';
    }
  }

  /** The id of its holder, `'free'`, or `undefined` if it seems not to exist. */
  holder(): string | undefined {
    try {
      const names = fs.readdirSync(this.#home);
      const holder = names.find((name) => name === FREE || ID.test(name));
      // A file that a desktop or a backup tool has left here would keep it from being made again.
      if (holder === undefined) for (const name of names) discardFile(join(this.#home, name));
      return holder;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  /** Makes it and takes it, unless it exists. */
  tryMake(): boolean {
    const draft = `${this.#home}.${this.#id}`;
    try {
      const { uid, gid, mode } = accessWithin(this.#site.directory);
      fs.mkdirSync(draft, 0o700);
      fs.closeSync(fs.openSync(join(draft, this.#id), 'wx', 0o600));
      grant(draft, { uid, gid, mode: mode | ((mode & 0o444) >> 2) });
      fs.renameSync(draft, this.#home);
    } catch (error) {
      removeHome(draft, this.#id);
      if (['ENOTEMPTY', 'EEXIST', 'ENOENT'].includes(codeOf(error) ?? '')) return false;
      throw error;
    }
    // The last one may have been deleted under a holder, who has this long to notice.
    block(LEASE_MS);
    this.#seenAt = -Infinity;
    return (this.#isHeld = true);
  }

  /** Removes it, unless somebody else has it. */
  remove(): void {
    if (this.#isHeld || this.tryTake() || this.holder() === this.#id)
      removeHome(this.#home, this.#id);
    this.#isHeld = false;
  }
}

/** Removes what the dead opener `id` has left of a token that it was making. */
export function sweepToken(site: Site, id: string): void {
  removeHome(`${tokenHome(site)}.${id}`, id);
}

function tokenHome({ directory, stem }: Site): string {
  return join(directory, `${stem}-turn`);
}

function removeHome(home: string, id: string): void {
  discardFile(join(home, id));
  succeeds(() => fs.rmdirSync(home));
}
