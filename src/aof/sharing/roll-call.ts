// Who has a directory open, as their cards tell.

import { codeOf } from '../../contract/errors.ts';
import type { Card } from '../../contract/tier-access.ts';
import { runLater } from '../../runtime/task.ts';
import { cardHolders } from '../locking/card.ts';
import { sitesOf } from '../locking/lock.ts';
import { takeSeat, type Seat } from '../locking/seat.ts';

/** The cards of the live openers other than the one at `seat`. */
export async function cardsBeside(seat: Seat): Promise<Card[]> {
  const cards: Card[] = [];
  for (const id of seat.isInPlace() ? seat.others() : []) {
    // A card may be read while it is being written.
    const card =
      (await runLater(seat.isLive(id))) && (parse(seat.cardOf(id)) ?? parse(seat.cardOf(id)));
    if (card) cards.push(card);
  }
  return cards;
}

/** The cards of the live openers of a log, for somebody who is not one of them. */
export async function cardsAt(directory: string, logPath: string): Promise<Card[]> {
  // Even a moment's seat could turn an exclusive opener away.
  if (sitesOf(directory, logPath).every((site) => cardHolders(site).length === 0)) return [];
  let seat: Seat | undefined;
  try {
    seat = await runLater(takeSeat(directory, logPath));
    return await cardsBeside(seat);
  } catch (error) {
    if (codeOf(error) === 'ERR_CACHE_LOCKED') return [];
    throw error;
  } finally {
    seat?.leave();
  }
}

function parse(text: string): Card | undefined {
  try {
    return JSON.parse(text) as Card;
  } catch {
    return undefined;
  }
}
