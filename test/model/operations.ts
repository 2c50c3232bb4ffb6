import fc from 'fast-check';

/** Few keys, so that operations meet; of every type, and with look-alikes across types. */
export const KEYS_IN_ORDER = [
  ...[1, 1n, 2.5, '', '1', 'a', 'ab', 'b', 'c', 'd', 'e', '\ud800'],
  ...[Buffer.alloc(0), Buffer.from('a')],
];

const key = fc.constantFrom(...KEYS_IN_ORDER);

const value = fc.oneof(
  fc.integer(),
  fc.constant(null),
  fc.nat(300).map((length) => 'x'.repeat(length)),
  fc.nat(9).map((id) => ({ id, tags: new Set([id]), text: 'y'.repeat(id * 700) })),
);

const some = (fields) => fc.record(fields, { requiredKeys: [] });
const lifetime = fc.constantFrom(0, 10, 30, 100, Infinity);
const tag = fc.constantFrom('red', 'blue');
const options = fc.oneof(
  fc.constant(undefined),
  some({
    ttl: lifetime,
    idle: fc.constantFrom(20, 50),
    tags: fc.uniqueArray(tag),
    pin: fc.boolean(),
  }),
);
const query = fc.oneof(
  some({ tag, order: fc.constantFrom('asc', 'desc'), limit: fc.nat(4), after: key }),
  some({ prefix: fc.constantFrom('', 'a', '\ud800'), gte: key, lt: key }),
);
const few = (arbitrary) => fc.array(arbitrary, { maxLength: 4 });
const change = fc.option(value, { nil: undefined }).map((result) => () => result);

const operation = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const often = (weight, arbitrary) => ({ weight, arbitrary });

/** A list of `[method, ...arguments]`. */
export const operations = fc.array(
  fc.oneof(
    often(20, operation('set', key, value, options)),
    often(4, operation('setMany', few(fc.tuple(key, value)), options)),
    often(2, operation('getOrSet', key, change, options)),
    often(3, operation('update', key, change, options)),
    often(3, operation('increment', key, fc.integer())),
    often(3, operation('expire', key, lifetime)),
    often(2, operation('remainingTtl', key)),
    often(2, operation('getMany', few(key))),
    often(1, operation('deleteMany', few(key))),
    often(1, operation('deleteWhere', query)),
    often(3, operation('list', query)),
    often(1, operation('configure', some({ maxEntries: fc.integer({ min: 1, max: 10 }) }))),
    often(8, operation('advance', fc.constantFrom(1, 10, 20))),
    often(8, operation('get', key)),
    often(2, operation('peek', key)),
    often(2, operation('has', key)),
    often(3, operation('delete', key)),
    often(2, operation('take', key)),
    often(1, operation('clear')),
    often(1, operation('flush')),
    often(1, operation('compact')),
    often(1, operation('startCompaction')),
    often(2, operation('yield')),
    often(2, operation('reopen')),
  ),
  { maxLength: 120, size: 'max' },
);

/** Like `operations`, with nothing that needs times, tags or an index. */
export const plainOperations = fc.array(
  fc.oneof(
    often(10, operation('set', key, value)),
    often(5, operation('get', key)),
    often(2, operation('delete', key)),
    often(1, operation('reopen')),
  ),
  { maxLength: 120, size: 'max' },
);
