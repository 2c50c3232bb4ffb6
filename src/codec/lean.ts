// Decoded values stay in memory, and the collector copies each twice on the way there. Made like
// this, a small object with a few strings takes a third less room, and half as many allocations.

/** Up to this length, spelling a string out is as fast as a call into Node. */
const MAX_SPELLED_BYTES = 40;

/** V8 gives the objects of a constructor this many fields at first, and then as many as they use. */
const MAX_INNER_FIELDS = 10;

type Maker = new () => Record<string, unknown>;

/** Both are by length, and filled as needed. */
const makers = new Array<Maker | undefined>(MAX_INNER_FIELDS + 1).fill(undefined);
const codeLists = new Array<number[] | undefined>(MAX_SPELLED_BYTES + 1).fill(undefined);

/** An empty plain object with room for `fields`. `{}` has four, and puts the rest in a second object. */
export function objectFor(fields: number): Record<string, unknown> {
  return new (makers[Math.min(fields, MAX_INNER_FIELDS)] ??= newMaker())();
}

/** The text in `length` bytes of UTF-8 at `start`, in one piece that keeps nothing else alive. */
export function textAt(bytes: Buffer, start: number, length: number): string {
  if (length <= MAX_SPELLED_BYTES) {
    const codes = (codeLists[length] ??= Array.from({ length }, () => 0));
    let bits = 0;
    for (let i = 0; i < length; i++) bits |= codes[i] = bytes[start + i];
    if (bits <= 0x7f) return String.fromCharCode.apply(undefined, codes);
  }
  return bytes.toString('utf8', start, start + length);
}

function newMaker(): Maker {
  // A class would not let its prototype be replaced.
  return Object.assign(function () {}, { prototype: Object.prototype }) as unknown as Maker;
}
