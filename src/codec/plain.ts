// What the plain form holds: that which msgpackr, too, brings back unchanged. The rest needs a tag.

const BYTE_ORDER_MARK = 0xfeff;
const MIN_INT64 = -(2n ** 63n);
const MAX_UINT64 = 2n ** 64n - 1n;

/** UTF-8 has no lone surrogates, and `TextDecoder` drops a leading byte order mark. */
export function isPlainString(text: string): boolean {
  return text.isWellFormed() && !(text.length > 0 && text.charCodeAt(0) === BYTE_ORDER_MARK);
}

/** msgpackr renames a `__proto__` key. */
export function isPlainKey(key: string): boolean {
  return key !== '__proto__' && isPlainString(key);
}

/** msgpackr writes `-0` as the integer 0. */
export function isPlainNumber(number: number): boolean {
  return !Object.is(number, -0);
}

/** MessagePack's integers end at 64 bits. */
export function isPlainBigInt(integer: bigint): boolean {
  return integer >= MIN_INT64 && integer <= MAX_UINT64;
}
