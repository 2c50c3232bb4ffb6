import { expect, test } from 'vitest';
import { definePolicy } from '../../src/index.ts';
import { lfu } from '../../src/policies/lfu.ts';
import {
  busyPolicy,
  definedLru,
  lruHooks,
  POLICY_CLASSES,
  tenantPolicy,
} from '../support/policies.ts';
import { checkPolicy } from '../../src/testing/index.ts';
import { cacheError } from '../support/cache.ts';
import { setPolicy } from '../support/set-policy.ts';
import { oneIn, volume } from '../support/volume.ts';

/** A factory of LRU policies with snapshots, whose members `changes(keys, sound)` replaces. */
const variant = (changes) => () => {
  const policy = setPolicy({
    name: 'variant',
    snapshot: () => [...policy.keys],
    restore: (state) => state.forEach((key) => policy.keys.add(key)),
  });
  return { ...policy, ...changes(policy.keys, policy) };
};

function messageFor(create) {
  try {
    checkPolicy(create);
  } catch (error) {
    expect(error).toEqual(cacheError('ERR_CACHE_POLICY'));
    return error.message;
  }
  return expect.unreachable('The policy passed.');
}

function fail() {
  throw new Error('broken');
}

const first = (keys) => keys.values().next().value;
const pick = (keys) => [...keys][Math.floor(Math.random() * keys.size)];

test.each(volume(['adaptive', 'lru'], Object.keys(POLICY_CLASSES)))('%s passes', (name) => {
  expect(() => checkPolicy(() => new POLICY_CLASSES[name]())).not.toThrow();
});

test.each(
  oneIn(
    2,
    Object.entries({
      'has only the required methods': () => ({ snapshot: undefined, restore: undefined }),
      'has snapshots and a ranking': (keys) => ({ ranking: () => [...keys].reverse() }),
      'never evicts': () => ({ evict: () => undefined }),
      'picks at random': (keys) => ({ evict: () => pick(keys) }),
      'seldom picks at random': (keys) => ({
        evict: () => (Math.random() < 0.01 ? pick : first)(keys),
      }),
      'drops its victim inside evict': (keys) => ({
        evict() {
          const victim = first(keys);
          keys.delete(victim);
          return victim;
        },
      }),
      'is written for strings': (keys) => ({
        evict: () => [...keys].find((key) => !key.startsWith('vip')),
      }),
      'pins keys of its own': (keys) => ({ evict: () => [...keys].find((key) => key !== 'admin') }),
    }),
  ),
)('a policy that %s passes', (_, changes) => {
  expect(() => checkPolicy(variant(changes))).not.toThrow();
});

test.each([
  ['ignores removals', /not in the cache/, () => ({ onDelete() {} })],
  ['names null', /named null in evict/, () => ({ evict: () => null })],
  ['names keys as text', /not in the cache/, (keys) => ({ evict: () => String(first(keys)) })],
  ['throws on a hit', /threw in onGet\(\): broken/, () => ({ onGet: fail })],
  [
    'throws at capacity 1',
    /threw in onResize/,
    () => ({ onResize: ({ maxEntries }) => maxEntries > 1 || fail() }),
  ],
  [
    'throws without a limit on entries',
    /threw in onResize/,
    () => ({ onResize: ({ maxEntries }) => new Array(maxEntries) }),
  ],
  ['forgets an entry on a hit', /lost track/, (keys) => ({ onGet: (key) => keys.delete(key) })],
  [
    'forgets an entry on an overwrite',
    /lost track/,
    (keys) => ({ onSet: (key, _slot, _size, isNew) => keys[isNew ? 'add' : 'delete'](key) }),
  ],
  ['forgets all on a resize', /lost track/, (keys) => ({ onResize: () => keys.clear() })],
  [
    'skips falsy keys',
    /lost track of (0|''|0n):/,
    (keys) => ({ evict: () => [...keys].find(Boolean) }),
  ],
  [
    'skips slot 0',
    /lost track/,
    (keys) => ({ onGet() {}, onSet: (key, slot) => slot && keys.add(key) }),
  ],
  [
    'skips large entries',
    /lost track/,
    (keys) => ({ onGet() {}, onSet: (key, _slot, size) => size < 5 && keys.add(key) }),
  ],
  ['ranks too few', /out of ranking/, (keys) => ({ ranking: () => [...keys].slice(1) })],
  ['ranks a stranger', /named 'x' in ranking/, (keys) => ({ ranking: () => ['x', ...keys] })],
  [
    'ranks for ever',
    /twice in ranking/,
    (keys) => ({
      *ranking() {
        while (keys.size > 0) yield* keys;
      },
    }),
  ],
  ['saves a function', /cannot be stored.*state\.fail/, () => ({ snapshot: () => ({ fail }) })],
  [
    'reorders as it saves',
    /changed by snapshot/,
    (keys, sound) => ({ snapshot: () => (keys.size > 0 && sound.onGet(first(keys)), [...keys]) }),
  ],
  ['restores nothing', /lost track/, () => ({ restore() {} })],
  ['rejects its own state', /threw in restore/, () => ({ restore: fail })],
  [
    'restores in another order',
    /differently after restore/,
    (_, sound) => ({ restore: (state) => sound.restore(state.reverse()) }),
  ],
])('a policy that %s fails, in a few calls', (_, problem, changes) => {
  const message = messageFor(variant(changes));
  const [headline, , ...calls] = message.split('\n');
  expect(headline).toMatch(problem);
  expect(calls.length, message).toBeGreaterThan(0);
  expect(calls.length, message).toBeLessThanOrEqual(12);
});

test('a policy that has room for only so many slots fails', () => {
  const create = variant((keys) => ({
    onGet() {},
    onSet: (key, slot) => slot < 16 && keys.add(key),
  }));
  expect(messageFor(create)).toMatch(/lost track.*onSet\('k\d+', 16, \d, true\)/s);
});

test('the message is the same every time, and lists the calls as they were made', () => {
  const create = variant((keys) => ({ onGet: (key) => keys.delete(key) }));
  const message = messageFor(create);
  expect(messageFor(create)).toBe(message);
  expect(message.replaceAll(/'k\d+'/g, 'key').split('\n')).toEqual([
    'The policy lost track of key: evict() found no victim.',
    'To reproduce, on a new policy:',
    '  onSet(key, 0, 1, true)',
    '  onGet(key, 0)',
    '  evict() // undefined',
  ]);
});

test('what the policy threw is the cause', () => {
  expect(() => checkPolicy(variant(() => ({ onDelete: fail })))).toThrow(
    expect.objectContaining({ cause: new Error('broken') }),
  );
});

const shared = setPolicy();

test.each([
  ['returned undefined', () => undefined],
  ['returned it twice', () => shared],
  ['could not be created: broken', fail],
  ['has no onDelete()', variant(() => ({ onDelete: undefined }))],
  ['has no restore()', variant(() => ({ restore: undefined }))],
])('an unusable policy is told: %s', (problem, create) => {
  expect(messageFor(create)).toContain(problem);
});

test('a policy in place of a function is refused', () => {
  expect(() => checkPolicy(setPolicy())).toThrow(cacheError('ERR_CACHE_OPTION', 'a function'));
});

test.each([
  ['LRU', definedLru],
  ['LFU', lfu],
  ['one with every structure', busyPolicy],
  ['one with quotas', tenantPolicy(2)],
  ['a function that returns one', () => definedLru],
])('of definitions, %s passes', (_, policy) => {
  expect(() => checkPolicy(policy)).not.toThrow();
});

test.each([
  ['ignores removals', /left slot 0 in the list 'queue' after onDelete/, () => ({ onDelete() {} })],
  [
    'names a key',
    /named 'k\d+' in evict/,
    (queue, state) => ({ evict: () => state.entry(queue.first()).key }),
  ],
  [
    'throws on a hit',
    /threw in onGet\(\): broken\n.*\n {2}onSet\(0, \{ key: 'k\d+'/,
    () => ({ onGet: fail }),
  ],
  [
    'declines at times',
    /lost track/,
    (queue) => ({ evict: () => (queue.size > 1 ? queue.first() : undefined) }),
  ],
  ['ranks too few', /out of ranking/, () => ({ ranking: () => [] })],
  ['always needs room', /refused by the cache/, () => ({ needsRoom: () => true })],
  ['has no evict', /could not be created.*evict/, () => ({ evict: undefined })],
  [
    'keeps a variable',
    /keeps something outside its state/,
    (queue) => {
      let turn = 0;
      return { evict: () => (turn++ % 2 === 0 ? queue.first() : queue.last()) };
    },
  ],
])('a definition that %s fails', (_, message, changes) => {
  const policy = definePolicy('variant', (state) => ({
    ...lruHooks(state),
    ...changes(state.list('queue'), state),
  }));
  expect(messageFor(policy)).toMatch(message);
});
