import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import type { Card } from '../../contract/tier-access.ts';
import { runLater } from '../../runtime/task.ts';
import type { Counters } from '../stats.ts';

/** What the openers of a directory tell each other of themselves, outside the log. */
export class Cards {
  readonly #directory: SharedDirectory;
  readonly #counts: Counters;
  #role: string | undefined;
  #shown = { seat: '', text: '' };

  constructor(directory: SharedDirectory, counts: Counters) {
    this.#directory = directory;
    this.#counts = counts;
  }

  /** False if the seat is a new one, with a blank card. */
  get isShown(): boolean {
    return this.#shown.seat === this.#directory.seat.id;
  }

  /** Brings this opener's card up to date. */
  show(role = this.#role): void {
    const { seat } = this.#directory;
    this.#role = role;
    const text = JSON.stringify(this.#own);
    if (!this.isShown || text !== this.#shown.text) seat.show(text);
    this.#shown = { seat: seat.id, text };
  }

  /** Those of the live openers, with this one's first. */
  async all(): Promise<Card[]> {
    const { seat } = this.#directory;
    const cards = [this.#own];
    for (const id of seat.isInPlace() ? seat.others() : []) {
      // A card may be read while it is being written.
      const card =
        (await runLater(seat.isLive(id))) && (parse(seat.cardOf(id)) ?? parse(seat.cardOf(id)));
      if (card) cards.push(card);
    }
    return cards;
  }

  get #own(): Card {
    const counts = Object.fromEntries(Object.entries(this.#counts)) as Card['counts'];
    return { pid: process.pid, role: this.#role, counts };
  }
}

function parse(text: string): Card | undefined {
  try {
    return JSON.parse(text) as Card;
  } catch {
    return undefined;
  }
}
