import type { RecordReader } from '../format/record-reader.ts';
import type { LogFile } from '../log-file.ts';
import type { LogHost } from '../log.ts';
import type { Found } from '../recovery/recovery.ts';
import type { Inheritance } from '../upkeep.ts';

/** The cache that a shared log records. */
export interface SharedHost extends LogHost {
  /** Runs `work`, and only then delivers the events that it has caused. */
  quietly<Result>(work: () => Result): Result;
  /** Runs `work`, which calls `apply`, as one operation. */
  following(work: () => void): void;
  apply(record: RecordReader, address: number): void;
  /** Forgets all entries, and takes those of `found` if there is one. */
  restart(found: Found | undefined): Inheritance;
  /** `former` has been replaced. It stays open, with the pages that it holds, until `retire`. */
  leave(former: LogFile, retire: () => void): void;
  /** All earlier openers have gone. Called before `onJoin`, during its turn. */
  onAlone(): void;
  /** Called during the first turn, and again outside it if the disk has refused that. */
  onJoin(): void;
  /** A turn has begun, and the log is fit. */
  onTurn(): void;
  /** Called a few times a second while the opener is in use, even if it never yields. */
  onTick(): void;
}
