import { Cache, LruPolicy, type EvictionPolicy } from 'aof-cache';
import { checkPolicy } from 'aof-cache/testing';
import { expectTypeOf } from 'vitest';

declare function custom<K>(): EvictionPolicy<K>;
const hooks = { onGet() {}, onSet() {}, onDelete() {} };

new Cache<string, number>({ policy: 'sieve' });
new Cache<string, number>({ policy: new LruPolicy() });
new Cache<string, number>({ policy: { ...hooks, evict: () => 'victim' } });
expectTypeOf(new Cache({ policy: custom<string>() })).toEqualTypeOf<Cache<string, unknown>>();
// @ts-expect-error There is no such policy.
new Cache({ policy: 'mru' });
// @ts-expect-error A policy must be able to evict.
new Cache({ policy: hooks });
// @ts-expect-error The policy is for other keys.
new Cache<string, number>({ policy: custom<number>() });

checkPolicy(custom);
checkPolicy(() => new LruPolicy());
// @ts-expect-error It needs a new policy for each scenario.
checkPolicy(new LruPolicy());
