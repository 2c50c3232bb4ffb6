// Builds a store from its directory: locks it, recovers the log, replays it, and applies the limits.

import { backUp } from '../../aof/backup.ts';
import { Directory } from '../../aof/directory.ts';
import type { Examined } from '../../aof/recovery/examine.ts';
import { resetIfRefused } from '../../aof/recovery/reset.ts';
import { splitIfJoined } from '../../aof/recovery/split.ts';
import { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { Versions } from '../../aof/versions.ts';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { VISITOR } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES, type PolicyName } from '../../policies/built-in.ts';
import { resolve } from '../../runtime/built-ins.ts';
import { errorPublisher } from '../../runtime/diagnostics.ts';
import { secretBits } from '../../runtime/random.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { warn } from '../../runtime/warnings.ts';
import { snapshotName } from '../eviction/policy-state.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { policyOf } from '../persistence/restore.ts';
import { createLog, damageError, findLog, Storage } from '../persistence/storage.ts';
import type { Recovery } from '../stats.ts';
import { State, VALID } from './state.ts';
import { Store } from './store.ts';

/** A store with files. */
export class Opened<K extends Key, V> {
  declare readonly store: Store<K, V>;
  declare readonly recovery: Recovery;

  declare private readonly storage: Storage<K, V>;
  private readonly backups = new Set<Promise<void>>();

  private constructor(store: Store<K, V>, storage: Storage<K, V>, recovery: Recovery) {
    this.store = store;
    this.storage = storage;
    this.recovery = recovery;
  }

  /** The store that the directory at `path` holds. */
  static *open<K extends Key, V>(
    path: string,
    given: Settings<K, V> & LogSettings<V>,
  ): Task<Opened<K, V>> {
    const { system, readOnly, shared } = given;
    const absolute = resolve(path);
    let directory: Directory | undefined;
    let store: Store<K, V> | undefined;
    let isOpen = false;
    try {
      // The real path, so that a symbolic link which is moved later cannot lead us elsewhere.
      const real = readOnly ? absolute : system.files.ensureDirectory(absolute);
      // A mistyped path must not pass for an empty cache.
      if (readOnly) system.files.list(real);
      const versions = new Versions(system, real, given.version, given.timeoutMs);
      const ownPath = readOnly ? versions.viewPath : versions.ownPath;
      directory = shared
        ? new SharedDirectory(system, ownPath)
        : new Directory(system.files, ownPath);
      if (!readOnly) yield* versions.enter(directory);
      const setAside =
        given.onDamage === 'reset' ? yield* resetIfRefused(directory, given) : undefined;
      if (!readOnly) yield* splitIfJoined(directory, given);
      let found =
        readOnly && setAside ? undefined : yield* findLog(directory, given, given.checksAll);
      if (found && found.survey.damage.length > 0 && given.onDamage === 'throw')
        throw damageError(found.survey);
      const truncatedBytes =
        found?.survey.tornBytes ?? (setAside ? 0 : system.files.sizeOf(directory.logPath));

      const isVisitor = typeof given.policy === 'object' && VISITOR in given.policy;
      const settings = {
        ...given,
        policy: (isVisitor && ownPolicy(found)) || given.policy,
        directory: absolute,
      };
      // The salt is as secret as a new seed, and spares loading node:crypto.
      const state = new State(settings, found?.log.header.salt ?? secretBits(), settings);
      const storage = new Storage(state, directory, settings);
      if (!readOnly && !shared) found ??= yield* createLog(directory, settings);
      // The limits of a shared cache are known only once it has joined the others.
      yield* storage.load(found, { isFirst: true, keepsLimits: isVisitor || shared });
      state.status = VALID;
      const damagedBytes = setAside?.bytes ?? storage.damagedBytes;
      const entries = state.entries.size;

      store = new Store(settings, state, storage);
      if (store.sharing) yield* store.sharing.join();
      yield* store.scheduler.putInOrder();
      const recovery = Object.freeze({
        entries,
        truncatedBytes,
        damagedBytes,
        damagedFile: setAside?.path ?? storage.damagedFile,
      });
      warnOfDamage(recovery, absolute, setAside?.reason);

      // From here on, what is thrown comes from the caller's own code.
      isOpen = true;
      yield* applyLimits(store);
      store.scheduler.start();
      return new Opened(store, storage, recovery);
    } catch (error) {
      const closing = (
        isOpen ? store?.scheduler.close() : (store?.scheduler.abort(), directory?.dispose())
      )?.catch(() => undefined);
      yield* waitFor({ now: () => directory?.leave(), later: async () => closing });
      throw isOpen
        ? error
        : ioError(`${readOnly ? 'read' : 'open'} the cache in ${absolute}`, error);
    }
  }

  /** Copies the log, as it is now, to `path`. */
  backup(path: string): Promise<void> {
    const { store, storage } = this;
    const { system, codecName } = storage.settings;
    store.engine.ensureReady();
    store.assertOpen();
    const original = {
      system,
      codecName,
      logPath: storage.directory.logPath,
      log: store.engine.state.log,
      blobs: store.engine.retrying(() => store.entries.stored?.blobs.live() ?? []),
    };
    const backup = backUp(original, path).finally(() => {
      this.backups.delete(backup);
      store.engine.notify();
    });
    this.backups.add(backup);
    return backup;
  }

  /** Gives up the files, once the backups have ended. */
  async close(): Promise<void> {
    if (this.backups.size > 0) await Promise.allSettled(this.backups);
    await this.store.scheduler.close();
  }
}

/** The built-in policy that the cache's own program has saved the state of, if it has. */
function ownPolicy(found: Examined | undefined): PolicyName | undefined {
  const name = policyOf(found?.root) ?? (found && snapshotName(found));
  return typeof name === 'string' && Object.hasOwn(BUILT_IN_POLICIES, name)
    ? (name as PolicyName)
    : undefined;
}

function* applyLimits<K extends Key, V>(store: Store<K, V>): Task {
  const message =
    'The log holds more than the limits allow, and what is left is pinned or kept by the policy.';
  try {
    if (!(yield* store.engine.whenFree(() => store.trim())))
      store.report(new CacheError('ERR_CACHE_FULL', message));
  } catch (error) {
    // A shared log that the disk refuses takes no removals, and the next write makes up for them.
    if (!store.sharing || codeOf(error) !== 'ERR_CACHE_IO') throw error;
    store.report(error);
  }
}

/** `refusal` is why the log could not be opened at all, if it could not. */
function warnOfDamage(recovery: Recovery, directory: string, refusal: unknown): void {
  const { entries, damagedBytes, damagedFile } = recovery;
  if (damagedBytes === 0) return;
  const kept = damagedFile === undefined ? '' : ` The damaged file is kept as ${damagedFile}.`;
  const error =
    refusal === undefined
      ? new CacheError(
          'ERR_CACHE_DAMAGED',
          `The log in ${directory} has ${damagedBytes} damaged bytes; ${entries} entries were recovered.${kept}`,
        )
      : new CacheError(
          'ERR_CACHE_DAMAGED',
          `The cache starts empty, since ${withoutAdvice(refusal)}${kept}`,
          { cause: refusal },
        );
  errorPublisher(directory, error)?.();
  // Nobody can have added an error listener yet.
  warn(error, recovery);
}

/** The message of `error` without its last sentence, which says what to do. */
function withoutAdvice(error: unknown): string {
  const message = messageOf(error);
  return message.slice(0, message.lastIndexOf('. ') + 1);
}
