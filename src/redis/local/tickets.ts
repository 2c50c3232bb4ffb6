// A copy made from a reply could be stale on arrival, if the change that outdates it has been heard
// of already. So each request holds a ticket for each of its keys, any change to a key voids its
// tickets, and only a request whose ticket is whole may leave a copy.

import type { Place } from '../server/keyspace.ts';
import { placesIn, type Page } from '../server/stream.ts';

/** One request's right to leave a copy of one key. */
export interface Ticket {
  readonly place: Place;
  isWhole: boolean;
}

/** Hears of what has changed, or is about to. */
export interface ChangeListener {
  onChange(place: Place): void;
  /** Any key of the shard; with `undefined`, of any shard. */
  onUnknownChanges(shard: number | undefined): void;
}

/** The tickets of one node. */
export class Tickets {
  listener: ChangeListener | undefined;

  readonly #byId = new Map<string, Set<Ticket>>();
  /** By shard, where the last page came from. */
  readonly #servers = new Map<number, string>();

  issue(place: Place, isWhole: boolean): Ticket {
    const ticket = { place, isWhole };
    this.#byId.set(place.id, (this.#byId.get(place.id) ?? new Set()).add(ticket));
    return ticket;
  }

  withdraw(ticket: Ticket): void {
    const others = this.#byId.get(ticket.place.id);
    if (others?.delete(ticket) && others.size === 0) this.#byId.delete(ticket.place.id);
  }

  /** Voids what a page outdates. This node did so for its own changes before it made them. */
  hear(shard: number, { changes = [], server }: Page): void {
    // A reply from the former server may hold a write that this one never got.
    if (server !== this.#servers.get(shard)) this.#voidWithin(shard);
    this.#servers.set(shard, server);
    const places = placesIn(changes.filter(({ isOwn, places }) => !isOwn || !places));
    if (places === undefined) this.voidAll(undefined);
    else this.void(places);
  }

  void(places: readonly Place[]): void {
    for (const place of places) {
      for (const ticket of this.#byId.get(place.id) ?? []) ticket.isWhole = false;
      this.listener?.onChange(place);
    }
  }

  /** Voids the tickets of one shard, or of all. */
  voidAll(shard: number | undefined): void {
    this.#voidWithin(shard);
    this.listener?.onUnknownChanges(shard);
  }

  #voidWithin(shard: number | undefined): void {
    for (const tickets of this.#byId.values()) {
      for (const ticket of tickets) {
        if (shard === undefined || ticket.place.shard === shard) ticket.isWhole = false;
      }
    }
  }
}
