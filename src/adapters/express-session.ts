import { Store, type SessionData } from 'express-session';
import { badOption, checkFields } from '../contract/checks.ts';
import { toPositiveMs, type Duration } from '../contract/duration.ts';
import { CacheError, codeOf } from '../contract/errors.ts';
import { util } from '../runtime/built-ins.ts';
import type { AnyCache } from './any-cache.ts';
import { readTtl } from './host-ttl.ts';
import { Section } from './section.ts';
import { Source, type DirectoryOptions } from './source.ts';

/** The options of a {@link SessionStore}. */
export interface SessionStoreOptions extends DirectoryOptions {
  /** Starts the key of each session. No other key of the cache may start with it. Default `'sess:'`. */
  prefix?: string | undefined;
  /** How long a session whose cookie has no expiry outlives its last request. Default `'1d'`. */
  ttl?: Duration | ((session: SessionData) => Duration) | undefined;
}

type Callback<T = void> = (error: Error | null, result?: T) => void;

/** An express-session store in a directory, or over a `Cache` or an `AsyncCache` of the caller's. */
export class SessionStore extends Store {
  readonly #source: Source;
  readonly #section: Section;
  readonly #ttlMs: (session: SessionData) => number;

  constructor(cache: AnyCache | string, options?: SessionStoreOptions) {
    super();
    const given = checkFields('the options', options, ['prefix', 'ttl', 'cache']);
    const prefix = given.prefix ?? 'sess:';
    if (typeof prefix !== 'string' || prefix === '') {
      throw badOption('prefix', 'a string that is not empty', prefix);
    }
    this.#source = new Source(cache, options?.cache);
    this.#section = new Section(this.#source, prefix);
    this.#ttlMs = toTtlRule(given.ttl);
  }

  /** Gives the session `id`, or `null`. */
  get(id: string, callback: Callback<SessionData | null>): void {
    this.#answer(callback, async () => {
      const stored = await this.#section.get(id);
      return stored === undefined ? null : this.#revive(id, stored);
    });
  }

  /** Stores `session` until its cookie expires. */
  set(id: string, session: SessionData, callback?: Callback): void {
    this.#answerWrite(callback, async () => {
      const expiresAt = expiryOf(session);
      const lifetime = expiresAt === undefined ? { ttl: this.#ttlMs(session) } : { expiresAt };
      // As text, it has been through `toJSON`, and requests cannot share an object that they change.
      await this.#section.set(id, JSON.stringify(session), lifetime);
    });
  }

  /** Moves only the deadline, so that it cannot undo a concurrent request's save or logout. */
  override touch(id: string, session: SessionData, callback?: Callback): void {
    this.#answerWrite(callback, async () =>
      this.#section.expire(id, expiryOf(session) ?? this.#ttlMs(session)),
    );
  }

  /** Removes the session `id`. */
  destroy(id: string, callback?: Callback): void {
    this.#answerWrite(callback, async () => {
      await this.#section.delete(id);
    });
  }

  /** Gives every session, each with its `id`. */
  override all(callback: Callback<(SessionData & { id: string })[]>): void {
    this.#answer(callback, async () => {
      const sessions = [];
      for await (const [id, stored] of this.#section.entries()) {
        sessions.push({ ...(await this.#revive(id, stored)), id });
      }
      return sessions;
    });
  }

  /** Gives the number of sessions. */
  override length(callback: Callback<number>): void {
    this.#answer(callback, async () => (await this.#section.keys()).length);
  }

  /** Removes every session, and nothing else. */
  override clear(callback?: Callback): void {
    this.#answer(callback, () => this.#section.clear());
  }

  /** Closes its directory, until the next use. A cache of the caller's stays open. */
  close(): Promise<void> {
    return this.#source.close();
  }

  /** Calls back once, outside the promise, so that a callback's own exception is not swallowed. */
  #answer<T>(callback: Callback<T> | undefined, task: () => Promise<T>, isHeard = true): void {
    util.callbackify(task)((error: Error | null, result) => {
      if (error === null) return callback?.(null, result);
      // express-session takes ENOENT for a miss.
      if (!isHeard || !callback || codeOf(error) === 'ENOENT') this.#source.report(error);
      callback?.(error);
    });
  }

  /**
   * A write's callback may lead nowhere: `session.save()` makes up one that does nothing, and at the
   * end of a response the status has already been sent.
   */
  #answerWrite(callback: Callback | undefined, task: () => Promise<void>): void {
    this.#answer(callback, task, false);
  }

  /**
   * Parses a session, and brings its cookie up to the deadline that `touch` has set. The stored
   * expiry may be long past, and a `save` with it would end the session.
   */
  async #revive(id: string, stored: unknown): Promise<SessionData> {
    const session = parseSession(stored);
    const storedExpiry = expiryOf(session);
    if (storedExpiry === undefined) return session;
    // The clock is read first, so the sum never overshoots and an untouched cookie stays as it was.
    const expiry = new Date(Date.now() + ((await this.#section.remainingTtl(id)) ?? 0));
    if (expiry > storedExpiry) Object.assign(session.cookie, { expires: expiry.toJSON() });
    return session;
  }
}

/** Checks the `ttl` option: at once, or else each result of the function that it is. */
function toTtlRule(ttl: unknown): (session: SessionData) => number {
  const check = (name: string, given: unknown): number =>
    toPositiveMs(name, readTtl(given) ?? '1d');
  if (typeof ttl === 'function') {
    return (session) => check('The result of ttl', (ttl as (of: SessionData) => unknown)(session));
  }
  const ms = check('ttl', ttl);
  return () => ms;
}

function parseSession(stored: unknown): SessionData {
  try {
    const session: unknown = JSON.parse(stored as string);
    if (typeof session === 'object' && session !== null) return session as SessionData;
  } catch {
    // The parser's message would quote the value, which may be a secret.
  }
  const message =
    'A key with the prefix of the sessions holds something else. Delete it, or give the SessionStore a prefix of its own.';
  throw new CacheError('ERR_CACHE_VALUE', message);
}

/** The cookie's expiry, which is a `Date` in a live session and a string in a parsed one. */
function expiryOf(session: {
  cookie?: { expires?: Date | string | null | undefined };
}): Date | undefined {
  const expires = session.cookie?.expires;
  const expiry = expires ? new Date(expires) : undefined;
  // An invalid date, as from a `maxAge` of NaN, is stored as null, and so is no expiry.
  return Number.isNaN(expiry?.getTime()) ? undefined : expiry;
}
