import { codeOf } from '../contract/errors.ts';
import type { TierAccess } from '../contract/tier-access.ts';
import { startTimer } from '../runtime/timer.ts';
import type { Progress } from './mirror.ts';

const NOTE = 'redis';

/** A position that is saved late costs a few changes heard twice after a crash, and nothing else. */
const SAVE_DELAY_MS = 100;

interface Saved {
  readonly identity: string;
  readonly positions: readonly (string | null)[];
}

/**
 * Keeps the stream positions in the local log. They follow the removals that they stand for, so
 * whatever prefix of the log a crash leaves, catching up from there is right.
 */
export class SavedPositions {
  readonly #access: TierAccess<unknown>;
  readonly #identity: string;
  readonly #progress: readonly Progress[];
  #text: string | undefined;
  #cancel: (() => void) | undefined;

  /** Restores `progress`, if the log was last used with the keyspace that has this `identity`. */
  constructor(access: TierAccess<unknown>, identity: string, progress: readonly Progress[]) {
    this.#access = access;
    this.#identity = identity;
    this.#progress = progress;
    const note = access.readNote(NOTE);
    this.#text = note && Buffer.from(note).toString();
    const saved = JSON.parse(this.#text ?? 'null') as Saved | null;
    if (saved?.identity !== identity) return;
    progress.forEach((each, shard) => (each.position = saved.positions[shard] ?? undefined));
  }

  save(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    const positions = this.#progress.map(({ position }) => position ?? null);
    const text = JSON.stringify({ identity: this.#identity, positions } satisfies Saved);
    if (text !== this.#text) this.#access.writeNote(NOTE, Buffer.from(text));
    this.#text = text;
  }

  /** Like `save`, with a failure reported instead of thrown. */
  trySave(): void {
    try {
      this.save();
    } catch (error) {
      // The user may close their cache first. The positions that it has are older, but true.
      if (codeOf(error) !== 'ERR_CACHE_CLOSED') this.#access.report(error);
    }
  }

  saveSoon(): void {
    this.#cancel ??= startTimer(SAVE_DELAY_MS, () => this.trySave());
  }
}
