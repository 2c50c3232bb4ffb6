// The files in this folder are never run: `npm run typecheck` compiles them.

import { Cache, type CacheError, type CacheErrorCode, type Codec, type Key } from 'aof-cache';
import { expectTypeOf } from 'vitest';

interface User {
  name: string;
}
declare const users: Cache<string, User>;
declare const codec: Codec<User>;

expectTypeOf(new Cache()).toEqualTypeOf<Cache<Key, unknown>>();
expectTypeOf(await Cache.open('data', { codec })).toEqualTypeOf<Cache<Key, User>>();
// @ts-expect-error An object is no key.
new Cache<object, User>();
// @ts-expect-error Only a cache with a log can flush.
new Cache({ flush: 'always' });
// @ts-expect-error The codec is for other values.
await Cache.open<string, number>('data', { codec });

expectTypeOf(users.get('ada')).toEqualTypeOf<User | undefined>();
expectTypeOf(users.getMany(['ada'])).toEqualTypeOf<(User | undefined)[]>();
expectTypeOf(users.inspect('ada')?.value).toEqualTypeOf<User | undefined>();
expectTypeOf([...users]).toEqualTypeOf<[string, User][]>();
expectTypeOf(users.list({ match: (key) => key.endsWith('a') })).toEqualTypeOf<[string, User][]>();
// @ts-expect-error The keys are strings.
users.get(1);
// @ts-expect-error A page starts after a key.
users.list({ after: 1 });

users.set('ada', { name: 'Ada' }, { ttl: (user, key) => user.name.length + key.length });
users.set('ada', { name: 'Ada' }, { ttl: ['50m', '1.5h'] });
// @ts-expect-error The values are users.
users.set('ada', 'Ada');
// @ts-expect-error There is no such unit.
users.set('ada', { name: 'Ada' }, { ttl: '5 minutes' });

expectTypeOf(users.getOrSet('ada', (name) => ({ name }))).toExtend<User>();
expectTypeOf(users.getOrSet('ada', () => undefined)).toEqualTypeOf<User | undefined>();
expectTypeOf(users.update('ada', (user) => user)).toEqualTypeOf<User | undefined>();
// @ts-expect-error A promise is not a user.
users.getOrSet('ada', async (name) => ({ name }));

expectTypeOf<CacheError['code']>().toEqualTypeOf<CacheErrorCode>();
