// Unsigned integers below 2^31, seven bits a byte, low bits first (LEB128).

/** How many bytes `value` takes. */
export function varintBytes(value: number): number {
  return value < 0x80 ? 1 : ((38 - Math.clz32(value)) / 7) | 0;
}

/** Writes `value` at `at` and returns the offset after it. */
export function writeVarint(bytes: Buffer, at: number, value: number): number {
  while (value >= 0x80) {
    bytes[at++] = value | 0x80;
    value >>>= 7;
  }
  bytes[at] = value;
  return at + 1;
}
