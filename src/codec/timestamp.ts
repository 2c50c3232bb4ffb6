// The payload of MessagePack's timestamp extension, for a time in milliseconds.

const NANOSECONDS_PER_MS = 1_000_000;

/** The length of the shortest payload that holds `time`. */
export function timestampBytes(time: number): 4 | 8 | 12 {
  if (time < 0 || time >= 2 ** 34 * 1000) return 12;
  return time % 1000 === 0 && time < 2 ** 32 * 1000 ? 4 : 8;
}

/** Writes `time` at `at`, in {@link timestampBytes} bytes. */
export function writeTimestamp(time: number, view: DataView, at: number): void {
  const seconds = Math.floor(time / 1000);
  const nanoseconds = (time - seconds * 1000) * NANOSECONDS_PER_MS;
  const length = timestampBytes(time);
  const high = Math.floor(seconds / 2 ** 32);
  if (length === 8) view.setUint32(at, nanoseconds * 4 + high);
  if (length === 12) {
    view.setUint32(at, nanoseconds);
    view.setInt32(at + 4, high);
  }
  view.setUint32(at + length - 4, seconds);
}

/** The time in the `length` bytes at `at`. */
export function readTimestamp(bytes: Buffer, at: number, length: 4 | 8 | 12): number {
  const first = bytes.readUInt32BE(at);
  if (length === 4) return first * 1000;
  const nanoseconds = length === 8 ? first >>> 2 : first;
  const high = length === 8 ? first & 3 : bytes.readInt32BE(at + 4);
  const seconds = high * 2 ** 32 + bytes.readUInt32BE(at + length - 4);
  return seconds * 1000 + nanoseconds / NANOSECONDS_PER_MS;
}
