// A card is the file by which a shared opener is known as one, and in which it tells of itself.

import fs from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../contract/errors.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, NO_FOLLOW } from '../platform/paths.ts';
import type { Site } from './lock.ts';

const { O_RDWR, O_CREAT, O_EXCL } = fs.constants;

const NAME_AFTER_STEM = /^-([0-9a-f]{16})\.shared$/;

/** Every text is padded to this, so that one write replaces the last. */
const CARD_BYTES = 512;

/** This opener's own card. */
export class Card {
  readonly #path: string;
  #descriptor: number | undefined;

  /** It is opened with the further `flags`, and stays open. */
  constructor(site: Site, id: string, flags = 0) {
    this.#path = cardPath(site, id);
    this.#descriptor = fs.openSync(this.#path, O_RDWR | O_CREAT | O_EXCL | flags, 0o600);
    try {
      grant(this.#path, accessWithin(site.directory));
    } catch (error) {
      // It has been taken for a dead opener's, which `isInPlace` will show.
      if (codeOf(error) === 'ENOENT') return;
      this.withdraw();
      throw error;
    }
  }

  get isInPlace(): boolean {
    return this.#descriptor !== undefined && fs.existsSync(this.#path);
  }

  show(text: string): void {
    if (this.#descriptor !== undefined) fs.writeSync(this.#descriptor, text.padEnd(CARD_BYTES), 0);
  }

  withdraw(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) fs.closeSync(descriptor);
    discardFile(this.#path);
  }
}

/** Where the card of the opener `id` lies. */
export function cardPath({ directory, stem }: Site, id: string): string {
  return join(directory, `${stem}-${id}.shared`);
}

/** The ids of all openers with a card at `site`, live or dead. */
export function cardHolders({ directory, stem }: Site): string[] {
  return fs.readdirSync(directory).flatMap((name) => {
    const match = name.startsWith(stem) ? NAME_AFTER_STEM.exec(name.slice(stem.length)) : null;
    return match === null ? [] : [match[1]];
  });
}

/** The text on the card of `id`. Empty if it has none, or has gone. */
export function readCard(site: Site, id: string): string {
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(cardPath(site, id), NO_FOLLOW | fs.constants.O_NONBLOCK);
    const bytes = Buffer.alloc(CARD_BYTES);
    return bytes.toString('utf8', 0, fs.readSync(descriptor, bytes, 0, CARD_BYTES, 0)).trim();
  } catch {
    return '';
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}
