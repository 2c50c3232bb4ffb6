import type { Key } from '../../contract/key.ts';
import { mix } from '../../policies/hash.ts';

const NUMBER = new Float64Array(1);
const NUMBER_WORDS = new Int32Array(NUMBER.buffer);

/**
 * Hashes keys for one table. The multipliers are secret, and each word passes two of them before
 * the next can cancel it, so nobody can choose keys that collide.
 */
export class KeyHash {
  declare readonly seed: number;

  declare private readonly start: number;
  declare private readonly first: number;
  declare private readonly second: number;

  constructor(seed: number) {
    this.seed = seed;
    this.start = mix(seed);
    // Odd, so that no difference is lost, and with some high bits that are sure to be set.
    this.first = mix(seed ^ 0x3c6ef372) | 0x4010_1001;
    this.second = mix(seed ^ 0x1b873593) | 0x2040_0401;
  }

  of(key: Key): number {
    return typeof key === 'string' ? this.ofText(key, this.start) : this.ofOther(key);
  }

  /** Two code units a step. */
  private ofText(text: string, start: number): number {
    const { length } = text;
    let hash = start ^ length;
    let i = 0;
    for (; i + 2 <= length; i += 2)
      hash = this.step(hash, text.charCodeAt(i) | (text.charCodeAt(i + 1) << 16));
    return mix(i < length ? this.step(hash, text.charCodeAt(i)) : hash);
  }

  private ofOther(key: Exclude<Key, string>): number {
    if (typeof key === 'number') return this.ofNumber(key);
    return typeof key === 'bigint' ? this.ofText(key.toString(16), ~this.start) : this.ofBytes(key);
  }

  private ofNumber(number: number): number {
    // Adding zero turns -0 into 0: they are one key.
    NUMBER[0] = number + 0;
    return mix(this.step(this.step(this.first, NUMBER_WORDS[0]), NUMBER_WORDS[1]));
  }

  private ofBytes(bytes: Uint8Array): number {
    let hash = this.second ^ bytes.length;
    for (let i = 0; i < bytes.length; i += 2) {
      hash = this.step(hash, bytes[i] | (i + 1 < bytes.length ? bytes[i + 1] << 16 : 0));
    }
    return mix(hash);
  }

  private step(hash: number, word: number): number {
    const spread = Math.imul(word, this.first);
    const mixed = Math.imul(hash ^ spread ^ (spread >>> 15), this.second);
    return (mixed << 13) | (mixed >>> 19);
  }
}
