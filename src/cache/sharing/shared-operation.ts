import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import type { Key } from '../../contract/key.ts';
import { Operation } from '../store/operation.ts';

/** The boundary of a cache that others share: an operation also takes a turn, and a look catches up. */
export class SharedOperation<K extends Key, V> extends Operation<K, V> {
  /** Set before the first operation. */
  log!: SharedLog;

  override run<Subject, Result>(work: (subject: Subject) => Result, subject: Subject): Result;
  override run<Result>(work: () => Result): Result;
  override run(work: (subject: unknown) => unknown, subject?: unknown): unknown {
    return this.atomically(() => super.run(work, subject));
  }

  override runUnlogged<Subject>(work: (subject: Subject) => void, subject: Subject): void {
    super.run(work, subject);
  }

  override runIfFree(work: () => void): boolean {
    this.assertOutside();
    return this.log.turns.ifFree(() => super.run(work));
  }

  override atomically<Result>(work: () => Result): Result {
    this.assertOutside();
    return this.log.turns.during(work);
  }

  override aside<Result>(call: () => Result): Result {
    return super.aside(() => this.log.turns.aside(call));
  }

  override look(): void {
    this.finish();
    if (!this.isInside) this.log.refresh();
  }

  override steadily<Result>(read: () => Result): Result {
    return this.log.steadily(read);
  }
}
