import fc from 'fast-check';
import { isKey } from '../../src/contract/key.ts';
import { arbitraryValue } from '../codec/arbitrary-value.ts';

const FAR_FUTURE = Date.UTC(2200, 0);

const lookalike = fc
  .tuple(fc.constantFrom('$Object', '$Date', '$Map', '$Buffer', '$undefined'), arbitraryValue)
  .map(([tag, body]) => ({ [tag]: body }));

/** Any entry that a durable cache accepts, and that will not expire during a test. */
export const arbitraryEntry = fc.record({
  key: arbitraryValue.filter((key) => isKey(key) && !Object.is(key, -0)),
  value: fc
    .oneof({ arbitrary: arbitraryValue, weight: 5 }, lookalike)
    .filter((v) => v !== undefined),
  expiresAt: fc.constantFrom(undefined, FAR_FUTURE, FAR_FUTURE + 0.5, 1e300),
  tags: fc.uniqueArray(fc.string({ unit: 'binary' }), { maxLength: 2 }),
});
