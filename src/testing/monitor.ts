import { messageOf, show } from '../contract/errors.ts';
import { keyId, type Key, type KeyId } from '../contract/key.ts';
import type { PolicyDefinition } from '../policies/definition.ts';
import type { EvictionPolicy } from '../policies/policy.ts';
import type { Failure, Line } from './transcript.ts';

/** The policy under test, with what is known about it. */
export interface Subject {
  /** Starts the policy afresh. */
  readonly start: () => Monitor;
  /** Whether it has ever named a victim. One that has may not decline while it has entries. */
  evicts: boolean;
}

/** Stands between a cache and a policy: records every call, and holds the answers to the contract. */
export abstract class Monitor {
  readonly transcript: Line[] = [];
  /** Each victim, and how long the transcript was once it had been named. */
  readonly choices: { readonly victim: KeyId | undefined; readonly lines: number }[] = [];
  failure: Failure | undefined;
  /** What the cache is given. */
  abstract readonly policy: EvictionPolicy<Key> | PolicyDefinition<Key, number>;
  readonly #subject: Subject;

  constructor(subject: Subject) {
    this.#subject = subject;
  }

  /** Checks that `ranking`, if there is one, lists each entry once. */
  abstract checkRanking(): void;

  /** Saves the policy's state. With `restart`, goes on with a policy that has only that. */
  abstract save(restart: boolean): void;

  /** Goes on with a new policy that is told only of the live entries, as after a cold start. */
  abstract rebuild(): void;

  /** The failure is kept here because the cache wraps what is thrown, and may make more calls. */
  fail(rule: string, problem: string, cause?: unknown): never {
    this.failure ??= { rule, problem, cause, transcript: [...this.transcript] };
    throw new Error(problem);
  }

  protected call<T>(method: string, args: unknown[], call: () => T): T {
    const line: Line = { method, args };
    this.transcript.push(line);
    try {
      const result = call();
      if (['evict', 'ranking', 'needsRoom'].includes(method)) line.result = result;
      return result;
    } catch (cause) {
      this.fail(`${method} threw`, `threw in ${method}(): ${messageOf(cause)}`, cause);
    }
  }

  /** Notes what `evict` has named. `spare` is a key that it could have named, unless it is free to decline. */
  protected choose(victim: Key | undefined, spare: () => Key | undefined): void {
    const id = victim === undefined ? undefined : keyId(victim);
    this.choices.push({ victim: id, lines: this.transcript.length });
    if (victim !== undefined) this.#subject.evicts = true;
    const lost = victim === undefined && this.#subject.evicts ? spare() : undefined;
    if (lost !== undefined)
      this.fail('lost', `lost track of ${show(lost)}: evict() found no victim.`);
  }

  /** Checks that `ranking` lists each of `live` once. `keyOf` gives the key for what it lists, or fails. */
  protected checkListed(
    ranking: () => Iterable<unknown> | undefined,
    live: readonly Key[],
    keyOf: (item: unknown) => Key,
  ): void {
    const listed = new Set<KeyId>();
    for (const item of this.call('ranking', [], () => firstOf(ranking(), live.length + 1))) {
      const key = keyOf(item);
      if (listed.has(keyId(key))) this.fail('twice', `listed ${show(key)} twice in ranking().`);
      listed.add(keyId(key));
    }
    for (const key of live)
      if (!listed.has(keyId(key))) this.fail('unlisted', `left ${show(key)} out of ranking().`);
  }
}

/** A broken linked list can go round for ever, so no more is read than could be right. */
function firstOf(items: Iterable<unknown> | undefined, count: number): unknown[] {
  const first: unknown[] = [];
  for (const item of items as Iterable<unknown>) if (first.push(item) === count) break;
  return first;
}
