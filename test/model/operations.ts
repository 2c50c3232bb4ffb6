import fc from 'fast-check';

// Few keys, so that operations meet; of every type, and with look-alikes across types.
const key = fc.constantFrom(
  ...['a', 'b', 'c', 'd', 'e', 'f', '', '1', '\ud800', 1, 2.5, 1n],
  ...[Buffer.from('a'), Buffer.alloc(0)],
);

const value = fc.oneof(
  fc.integer(),
  fc.constant(null),
  fc.nat(300).map((length) => 'x'.repeat(length)),
  fc.nat(9).map((id) => ({ id, tags: new Set([id]), text: 'y'.repeat(id * 700) })),
);

const operation = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const often = (weight, arbitrary) => ({ weight, arbitrary });

/** A list of `[method, ...arguments]`. */
export const operations = fc.array(
  fc.oneof(
    often(20, operation('set', key, value)),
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
