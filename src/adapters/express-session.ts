import { callbackify } from 'node:util';
import { Store, type SessionData } from 'express-session';
import { badOption, checkFields } from '../contract/checks.ts';
import { toPositiveMs, type Duration } from '../contract/duration.ts';
import { checkCache, Section, type AnyCache } from './section.ts';

/** The options of a {@link SessionStore}. */
export interface SessionStoreOptions {
  /** Starts the key of each session. No other key of the cache may start with it. Default `'sess:'`. */
  prefix?: string | undefined;
  /** How long a session whose cookie has no expiry outlives its last request. Default `'1d'`. */
  ttl?: Duration | undefined;
}

type Callback<T = void> = (error: Error | null, result?: T) => void;

/** An express-session store over a `Cache` or an `AsyncCache`, which stays the caller's to close. */
export class SessionStore extends Store {
  readonly #section: Section;
  readonly #ttlMs: number;

  constructor(cache: AnyCache, options?: SessionStoreOptions) {
    super();
    const { prefix = 'sess:', ttl = '1d' } = checkFields('the options', options, ['prefix', 'ttl']);
    if (typeof prefix !== 'string' || prefix === '') {
      throw badOption('prefix', 'a string that is not empty', prefix);
    }
    this.#section = new Section(checkCache(cache), prefix);
    this.#ttlMs = toPositiveMs('ttl', ttl);
  }

  /** Gives the session `id`, or `null`. */
  get(id: string, callback: Callback<SessionData | null>): void {
    answer(callback, async () => {
      const stored = await this.#section.get(id);
      return stored === undefined ? null : this.#revive(id, stored);
    });
  }

  /** Stores `session` until its cookie expires. */
  set(id: string, session: SessionData, callback?: Callback): void {
    answer(callback, async () => {
      const expiresAt = expiryOf(session);
      const lifetime = expiresAt === undefined ? { ttl: this.#ttlMs } : { expiresAt };
      // As text, it has been through `toJSON`, and requests cannot share an object that they change.
      await this.#section.set(id, JSON.stringify(session), lifetime);
    });
  }

  /** Moves only the deadline, so that it cannot undo a concurrent request's save or logout. */
  override touch(id: string, session: SessionData, callback?: Callback): void {
    answer(callback, async () => this.#section.expire(id, expiryOf(session) ?? this.#ttlMs));
  }

  /** Removes the session `id`. */
  destroy(id: string, callback?: Callback): void {
    answer(callback, async () => {
      await this.#section.delete(id);
    });
  }

  /** Gives every session, each with its `id`. */
  override all(callback: Callback<(SessionData & { id: string })[]>): void {
    answer(callback, async () => {
      const sessions = [];
      for await (const [id, stored] of this.#section.entries()) {
        sessions.push({ ...(await this.#revive(id, stored)), id });
      }
      return sessions;
    });
  }

  /** Gives the number of sessions. */
  override length(callback: Callback<number>): void {
    answer(callback, async () => (await this.#section.keys()).length);
  }

  /** Removes every session, and nothing else. */
  override clear(callback?: Callback): void {
    answer(callback, () => this.#section.clear());
  }

  /**
   * Parses a session, and brings its cookie up to the deadline that `touch` has set. The stored
   * expiry may be long past, and a `save` with it would end the session.
   */
  async #revive(id: string, stored: unknown): Promise<SessionData> {
    const session = JSON.parse(stored as string) as SessionData;
    const storedExpiry = expiryOf(session);
    if (storedExpiry === undefined) return session;
    // The clock is read first, so the sum never overshoots and an untouched cookie stays as it was.
    const expiry = new Date(Date.now() + ((await this.#section.remainingTtl(id)) ?? 0));
    if (expiry > storedExpiry) Object.assign(session.cookie, { expires: expiry.toJSON() });
    return session;
  }
}

/** The cookie's expiry, which is a `Date` in a live session and a string in a parsed one. */
function expiryOf(session: {
  cookie?: { expires?: Date | string | null | undefined };
}): Date | undefined {
  const expires = session.cookie?.expires;
  return expires ? new Date(expires) : undefined;
}

/** Calls back once, outside the promise, so that a callback's own exception is not swallowed. */
function answer<T>(callback: Callback<T> | undefined, task: () => Promise<T>): void {
  callbackify(task)(callback ?? warnOfFailure);
}

function warnOfFailure(error: Error | null): void {
  if (error !== null) process.emitWarning(error);
}
