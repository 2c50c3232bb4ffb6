// The turn, where Node offers no file lock. An opener raises its flag on a board that all share, and
// then reads the board: if no other flag is up, it has the turn, and otherwise it lowers its own and
// tries later (Burns and Lynch, 1980). Of two that both raise, at least one sees the other, since a
// read sees every write that has returned. Renaming a token there and back would be simpler, but the
// file system journals that, and it made a write take half as long again.
//
// The board has a directory to itself. That comes into being by a rename, with the board in it, which
// fails if there is one that is not empty. So there are never two boards, and whoever has the turn may
// remove it: its flag then stays up, for those who have yet to notice.

import fs from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../contract/errors.ts';
import { distinctBits } from '../../runtime/random.ts';
import { block, uptimeMs } from '../../runtime/real-time.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, succeeds } from '../platform/paths.ts';
import { hex } from './beacon.ts';
import { Board, FLAG } from './board.ts';
import { Courtesy } from './courtesy.ts';
import { LEASE_MS, type Site } from './lock.ts';

const ID = /^[0-9a-f]{16}$/;

/** The last two may leave at once, and each take the other's flag for a turn. It outlasts a plea too. */
const LEAVING = { tries: 6, leastPauseMs: 0.7 };

/** One opener's way to the turn. */
export class TurnLock {
  readonly #site: Site;
  readonly #id: string;
  readonly #home: string;
  readonly #courtesy = new Courtesy();
  #board: Board | undefined;
  #isHeld = false;
  /** Whether the flag may be up, also after a call that failed. */
  #isRaised = false;
  /** Whether the last try met a rival, so that the next looks before it gets in anybody's way. */
  #isContended = false;
  /** Whether the board has lines of dead openers, and is to be made anew. */
  #isStale = false;
  #seenAt = 0;

  constructor(site: Site, id: string) {
    this.#site = site;
    this.#id = id;
    this.#home = homeOf(site);
  }

  /** Whether it is held, and the board was in its place a moment ago. */
  get isHeld(): boolean {
    return this.#isHeld && (uptimeMs() - this.#seenAt < LEASE_MS || this.#isInPlace());
  }

  /** Whether the last call found no board. */
  get isMissing(): boolean {
    return this.#board === undefined;
  }

  /** Takes the turn, if there is a board and nobody has it. */
  tryTake(): boolean {
    const board = this.#present();
    if (board === undefined) return false;
    if (this.#isContended && !this.#looksFree(board)) return false;
    try {
      this.#isRaised = true;
      board.set(FLAG);
      if (this.#looksFree(board)) {
        this.#courtesy.enter(board);
        this.#isHeld = true;
      }
    } finally {
      if (!this.#isHeld) this.#lower();
    }
    return this.#isHeld;
  }

  /** Makes the board and takes the turn, unless there is one. */
  tryMake(): boolean {
    const draft = draftOf(this.#site, this.#id);
    // Its name must differ from that of every earlier board, by which their openers know them.
    const name = hex(distinctBits()) + hex(distinctBits());
    try {
      const access = accessWithin(this.#site.directory);
      fs.mkdirSync(draft, 0o700);
      Board.create(join(draft, name), this.#id);
      grant(join(draft, name), access);
      grant(draft, { ...access, mode: access.mode | ((access.mode & 0o444) >> 2) });
      fs.renameSync(draft, this.#home);
    } catch (error) {
      removeHome(draft);
      if (['ENOTEMPTY', 'EEXIST', 'ENOENT'].includes(codeOf(error) ?? '')) return false;
      throw error;
    }
    this.#isStale = this.#isContended = false;
    try {
      // The last one may have been deleted under a holder, who has this long to notice.
      block(LEASE_MS);
      return this.tryTake();
    } catch (error) {
      // Without a descriptor, nothing else would take down the flag that it was made with.
      if (this.isMissing) discardFile(join(this.#home, name));
      throw error;
    }
  }

  /** Frees the turn, if it is held or an earlier call has failed. Never throws. */
  release(): void {
    if (this.#isHeld && this.#isStale) {
      this.#isStale = false;
      succeeds(() => this.#retireBoard());
    }
    this.#isHeld = false;
    this.#lower();
  }

  /** The ids of the others that have the turn, or are trying for it. */
  rivals(): string[] {
    const board = this.#present();
    board?.read();
    const ids = board?.showing(FLAG) ?? [];
    if (ids.every((id) => ID.test(id))) return ids;
    this.#removeBoard();
    return [];
  }

  /** Frees the turn if the dead opener `id` has it. */
  oust(id: string): void {
    if (this.rivals().includes(id)) this.#board?.clear(FLAG, id);
  }

  /** Has the board made anew after the next turn, so that the lines of dead openers do not pile up. */
  noteDeath(): void {
    this.#isStale = true;
  }

  /** Lets go of the board, and removes it unless somebody else has the turn. */
  leave(): void {
    try {
      for (let tries = LEAVING.tries; !this.#isHeld && !this.tryTake();) {
        if (this.isMissing || --tries === 0) return;
        block(LEAVING.leastPauseMs * (1 + (distinctBits() % 256) / 256));
      }
      this.#retireBoard();
    } finally {
      this.#lower();
      this.#drop();
    }
  }

  /** The board that is there now. Looking for it at each turn also shows a deleted directory at once. */
  #present(): Board | undefined {
    if (this.#isInPlace()) return this.#board;
    const name = namesIn(this.#home).find((each) => ID.test(each));
    try {
      if (name !== undefined) this.#board = Board.join(join(this.#home, name), this.#id);
      // A file that a desktop or a backup tool has left here would keep it from being made again.
      else removeHome(this.#home, (each) => !ID.test(each));
    } catch (error) {
      if (codeOf(error) === 'ELOOP') removeHome(this.#home, (each) => each === name);
      else if (codeOf(error) !== 'ENOENT') throw error;
    }
    if (this.#board?.isIntact === false) this.#removeBoard();
    return this.#board;
  }

  #isInPlace(): boolean {
    this.#seenAt = uptimeMs();
    if (this.#board !== undefined && fs.existsSync(this.#board.path)) return true;
    this.#drop();
    return false;
  }

  #looksFree(board: Board): boolean {
    board.read();
    if (!board.isIntact) {
      // Somebody has written over it, which is no worse than deleting it.
      this.#removeBoard();
      return false;
    }
    const isTaken = board.shows(FLAG);
    if (isTaken) this.#courtesy.wait(board, this.#seenAt);
    this.#isContended = isTaken || this.#courtesy.defers(board, this.#seenAt);
    return !this.#isContended;
  }

  #lower(): void {
    try {
      if (this.#isRaised) this.#board?.clear(FLAG);
      this.#isRaised = false;
    } catch {
      // The next `release` tries again.
    }
  }

  /** All of it or nothing: in a sticky directory, another user's could be emptied but not replaced. */
  #retireBoard(): void {
    const aside = draftOf(this.#site, this.#id);
    if (!this.#isInPlace()) return;
    fs.renameSync(this.#home, aside);
    this.#drop();
    removeHome(aside);
  }

  #removeBoard(): void {
    try {
      if (this.#board !== undefined) fs.unlinkSync(this.#board.path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    this.#drop();
    succeeds(() => fs.rmdirSync(this.#home));
  }

  #drop(): void {
    const board = this.#board;
    this.#board = undefined;
    this.#isHeld = this.#isRaised = false;
    board?.close();
  }
}

/** Removes what the dead opener `id` has left of a board that it was making or removing. */
export function sweepDraftBoard(site: Site, id: string): void {
  removeHome(draftOf(site, id));
}

/** Removes the board of openers that are all dead. */
export function sweepBoard(site: Site): void {
  removeHome(homeOf(site));
}

function homeOf({ directory, stem }: Site): string {
  return join(directory, `${stem}-turn`);
}

function draftOf(site: Site, id: string): string {
  return `${homeOf(site)}.${id}`;
}

/** A link or a file in the place of `home` is removed, so that nothing beyond it is touched. */
function namesIn(home: string): string[] {
  try {
    if (fs.lstatSync(home, { throwIfNoEntry: false })?.isDirectory() === false) discardFile(home);
    return fs.readdirSync(home);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

function removeHome(home: string, picks: (name: string) => boolean = () => true): void {
  succeeds(() => {
    for (const name of namesIn(home).filter(picks)) discardFile(join(home, name));
    fs.rmdirSync(home);
  });
}
