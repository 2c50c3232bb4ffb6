import fc from 'fast-check';

const unit = fc.oneof(
  fc.constantFrom('a', 'é', '€', '😀', '\0', '\ufeff', '\ufffd'),
  fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
);

// Lengths on both sides of every point at which msgpackr changes its way of handling a string.
const longText = fc
  .tuple(fc.string({ unit, maxLength: 2 }), fc.constantFrom('x', 'é'), fc.nat(300))
  .map(([head, filler, length]) => head + filler.repeat(length));

const text = fc.oneof(fc.string(), fc.string({ unit }), longText);

const key = fc.oneof(
  { arbitrary: fc.string(), weight: 6 },
  text,
  fc.nat().map(String),
  fc.constantFrom('__proto__', 'constructor', 'toJSON', 'hasOwnProperty', 'length'),
);

const primitive = fc.oneof(
  fc.constantFrom(null, undefined, true, false, -0),
  fc.maxSafeInteger(),
  fc.integer(),
  fc.double(),
  fc.bigInt(-(2n ** 65n), 2n ** 65n),
  fc.bigInt(),
  text,
);

const binary = fc.oneof(
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  fc.uint8Array().map((bytes) => bytes.buffer),
  fc.uint8Array(),
  fc.int16Array().map((array) => array.subarray(1)),
  fc.float64Array(),
  fc.bigInt64Array(),
);

const regExp = fc
  .tuple(text, fc.constantFrom('', 'g', 'dimsy'), fc.nat(9))
  .map(([source, flags, lastIndex]) =>
    Object.assign(new RegExp(source.replace(/[^\w\x80-\uffff]/g, ''), flags), { lastIndex }),
  );

/** Any value that must come back deep-equal. Node 20 finds no two invalid dates equal. */
export const arbitraryValue = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    { arbitrary: primitive, weight: 6 },
    fc.oneof(fc.date({ noInvalidDate: true }), binary, regExp),
    { arbitrary: fc.array(tie('value'), { maxLength: 6 }), weight: 2 },
    { arbitrary: tie('object'), weight: 3 },
    tie('collection'),
  ),
  object: fc.array(fc.tuple(key, tie('value')), { maxLength: 6 }).map(Object.fromEntries),
  collection: fc.oneof(
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((all) => new Map(all)),
    fc.array(tie('value'), { maxLength: 3 }).map((all) => new Set(all)),
  ),
})).value;
