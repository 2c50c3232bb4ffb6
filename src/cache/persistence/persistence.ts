// Builds a store from its directory: recovers the log, replays it, and applies the limits.

import { resolve } from 'node:path';
import { backUp, type Original } from '../../aof/backup.ts';
import { Log, type LogHost, type OpenLog } from '../../aof/log.ts';
import { Opening, type Found } from '../../aof/recovery/recovery.ts';
import { SharedLog } from '../../aof/sharing/shared-log.ts';
import { SharedOpening } from '../../aof/sharing/shared-opening.ts';
import { CacheError, codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { VISITOR } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES, type PolicyName } from '../../policies/built-in.ts';
import { errorPublisher } from '../../runtime/diagnostics.ts';
import { secretBits } from '../../runtime/random.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import { warn } from '../../runtime/warnings.ts';
import { snapshotName } from '../eviction/policy-state.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Recovery } from '../stats.ts';
import { emptyParts, type Parts } from '../store/parts.ts';
import { Store } from '../store/store.ts';
import type { Files } from './attach-log.ts';
import { canResumeFrom, policyOf, restore } from './restore.ts';

/** A store with files. */
export class Persistence<K extends Key, V> {
  readonly store: Store<K, V>;
  readonly recovery: Recovery;

  readonly #original: () => Original;
  readonly #close: () => Promise<void>;
  readonly #backups = new Set<Promise<void>>();

  private constructor(
    store: Store<K, V>,
    recovery: Recovery,
    original: () => Original,
    close: () => Promise<void>,
  ) {
    this.store = store;
    this.recovery = recovery;
    this.#original = original;
    this.#close = close;
  }

  /** The store that `directory` holds. */
  static *open<K extends Key, V>(
    directory: string,
    given: Settings<K, V> & LogSettings<V>,
  ): Task<Persistence<K, V>> {
    const opening = new (given.shared ? SharedOpening : Opening)(directory, given);
    const absolute = resolve(directory);
    const isVisitor = typeof given.policy === 'object' && VISITOR in given.policy;
    let log: OpenLog | undefined;
    let isOpen = false;
    const close = (): Promise<void> => (log ?? opening).close();
    try {
      yield* opening.examine((root) => isVisitor || canResumeFrom(root, given));
      const { found } = opening;
      const policy = (isVisitor && ownPolicy(found)) || given.policy;
      const settings = { ...given, policy, directory: absolute };
      // The salt is as secret as a new seed, and spares loading node:crypto.
      const parts = emptyParts(settings, found?.file.header.salt ?? secretBits(), settings);
      parts.eviction.start();
      // The limits of a shared cache are known only once it has joined the others.
      const keepsLimits = isVisitor || settings.shared;
      const { inheritance, ...restored } = yield* restore(found, parts, settings, keepsLimits);
      const files: Files<K, V> = { ...restored, settings };
      const { truncatedBytes, damagedBytes } = opening;
      const entries = parts.entries.size;
      if (opening instanceof SharedOpening) {
        files.openShared = (host) => (log = new SharedLog(opening, inheritance, settings, host));
      } else if (!settings.readOnly) {
        const opened = yield* opening.takeOver();
        files.openLog = (host: LogHost) =>
          (log = new Log(opened, inheritance, settings, settings.system.timers, host));
      }
      const store = new Store(settings, parts, files);
      if (restored.pages.areSuspect) log?.noteDamage();
      if (log !== undefined) yield* log.start();
      const recovery = { entries, truncatedBytes, damagedBytes, damagedFile: opening.damagedFile };
      warnOfDamage(recovery, absolute);
      // From here on, what is thrown comes from the caller's own code.
      isOpen = true;
      if (store.sharing) yield* store.sharing.log.turns.task(() => applySharedLimits(store, parts));
      else applyLimits(store, parts);
      const original = (): Original => ({
        system: given.system,
        codecName: given.codecName,
        logPath: opening.logPath,
        log: store.sharing?.log.isAdrift ? undefined : (log ?? opening.found)?.file,
      });
      return new Persistence(store, Object.freeze(recovery), original, close);
    } catch (error) {
      const closing = close().catch(() => undefined);
      yield* waitFor({ now: () => undefined, later: () => closing });
      throw isOpen ? error : opening.explain(error);
    }
  }

  /** Copies the log, as it is now, to `path`. */
  backup(path: string): Promise<void> {
    this.store.assertAtRest();
    const backup = backUp(this.#original(), path).finally(() => this.#backups.delete(backup));
    this.#backups.add(backup);
    return backup;
  }

  /** Gives up the files, once the backups have ended. */
  async close(): Promise<void> {
    if (this.#backups.size > 0) await Promise.allSettled(this.#backups);
    await this.#close();
  }
}

/** The built-in policy that the cache's own program has saved the state of, if it has. */
function ownPolicy(found: Found | undefined): PolicyName | undefined {
  const name = policyOf(found?.root) ?? (found && snapshotName(found));
  return typeof name === 'string' && Object.hasOwn(BUILT_IN_POLICIES, name)
    ? (name as PolicyName)
    : undefined;
}

function applyLimits<K extends Key, V>(store: Store<K, V>, { eviction }: Parts<K, V>): void {
  // Expired entries can wait for the background, and `beforeExpire` may well refer to the cache.
  if (!eviction.exceeds(eviction.limits) || store.trim()) return;
  const message =
    'The log holds more than the limits allow, and the policy evicts nothing. All is kept.';
  store.report(new CacheError('ERR_CACHE_FULL', message));
}

/** A shared log that the disk refuses takes no removals, and the next write makes up for them. */
function applySharedLimits<K extends Key, V>(store: Store<K, V>, parts: Parts<K, V>): void {
  try {
    applyLimits(store, parts);
  } catch (error) {
    if (codeOf(error) !== 'ERR_CACHE_IO') throw error;
    store.report(error);
  }
}

function warnOfDamage(recovery: Recovery, directory: string): void {
  const { entries, damagedBytes, damagedFile } = recovery;
  if (damagedBytes === 0) return;
  const kept = damagedFile === undefined ? '' : ` The damaged file is kept as ${damagedFile}.`;
  const message = `The log in ${directory} has ${damagedBytes} damaged bytes; ${entries} entries were recovered.${kept}`;
  const error = new CacheError('ERR_CACHE_DAMAGED', message);
  errorPublisher(directory, error)?.();
  // Nobody can have added an error listener yet.
  warn(error, recovery);
}
