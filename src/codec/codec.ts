/** Turns values into the bytes that the log stores, and back. */
export interface Codec<V> {
  /** Recorded in the log, which then opens only with a codec of the same name. */
  readonly name: string;
  /** Returns bytes that stay valid across later calls, or throws to refuse the value. */
  encode(value: V): Uint8Array;
  /** Rebuilds a value. The caller reuses the memory of `bytes`, so copy what the value keeps. */
  decode(bytes: Uint8Array): V;
}
