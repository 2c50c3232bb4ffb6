import { MAX_DEPTH, MAX_VALUE_BYTES } from '../contract/limits.ts';
import { Buffer } from '../runtime/built-ins.ts';
import { MAX_ARRAY_LENGTH } from './format.ts';
import { kindOf, type Kind } from './kind.ts';
import { entryStep, propertyStep } from './path.ts';
import { isPlainBigInt, isPlainString } from './plain.ts';
import * as refuse from './refusal.ts';
import { strayKey } from './stray-key.ts';

/** Shorter strings count as one byte a character, which saves a pass over them. */
const MEASURED_STRING_LENGTH = 65_536;

/**
 * Shared references can unfold into far more than could ever be walked. Remembering the size of one
 * container per this many bytes soon catches those that repeat, and costs other values little.
 */
const BYTES_PER_SAMPLE = 4096;

/** Throws a `Refusal` that says where and why, if `value` cannot be stored. */
export function checkValue(value: unknown): void {
  new Walk().visit(value);
}

/** One pass over one value. Not shared between calls, since a getter may encode another value. */
class Walk {
  /** A lower bound on the encoded size of what was visited. */
  private bytes = 0;
  private nextSampleAt = BYTES_PER_SAMPLE;
  private samples: Map<object, { bytes: number; depth: number }> | undefined;
  private readonly ancestors: object[] = [];

  visit(value: unknown): void {
    if (typeof value === 'string') this.visitString(value);
    else if (typeof value === 'number') this.count(numberBytes(value));
    else if (typeof value === 'boolean' || value === null) this.count(1);
    else if (typeof value === 'object') this.visitObject(value);
    else if (value === undefined) this.count(3);
    else if (typeof value !== 'bigint') throw refuse.unsupported(value);
    else if (isPlainBigInt(value)) this.count(9);
    else this.count(value.toString(16).length);
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes > MAX_VALUE_BYTES) throw refuse.tooLarge();
  }

  private visitString(text: string): void {
    if (text.length < MEASURED_STRING_LENGTH) this.count(1 + text.length);
    else this.count(Buffer.byteLength(text, isPlainString(text) ? 'utf8' : 'utf16le'));
  }

  private visitObject(value: object): void {
    const kind = kindOf(value);
    if (kind === undefined) throw refuse.unsupported(value);
    if (kind === 'Array' && (value as unknown[]).length > MAX_ARRAY_LENGTH) throw refuse.tooLong();
    const stray = strayKey(value, kind);
    if (stray !== undefined) throw refuse.strayProperty(stray, kind);

    if (kind === 'Date') this.count(2);
    else if (kind === 'Buffer' || kind === 'TypedArray') this.visitMemory(value as Uint8Array);
    else if (kind === 'ArrayBuffer') this.visitMemory(new Uint8Array(value as ArrayBuffer));
    else this.visitContainer(value, kind);
  }

  private visitMemory(view: NodeJS.TypedArray): void {
    // Detached memory looks empty. Making a view of it throws here, where the path is known.
    if (view.byteLength === 0) new Uint8Array(view.buffer);
    this.count(2 + view.byteLength);
  }

  private visitContainer(container: object, kind: Kind): void {
    const depth = this.ancestors.length;
    const sample = this.samples?.get(container);
    // Met again further down, a container must be walked again: it may now reach too deep.
    if (sample !== undefined && depth <= sample.depth) {
      this.count(sample.bytes);
      return;
    }
    if (depth > 0 && this.ancestors.includes(container)) throw refuse.cycle();
    if (depth === MAX_DEPTH) throw refuse.tooDeep();

    const bytesBefore = this.bytes;
    this.count(1);
    this.ancestors.push(container);
    this.visitMembers(container, kind);
    this.ancestors.pop();

    if (this.bytes < this.nextSampleAt) return;
    this.nextSampleAt = this.bytes + BYTES_PER_SAMPLE;
    (this.samples ??= new Map()).set(container, { bytes: this.bytes - bytesBefore, depth });
  }

  private visitMembers(container: object, kind: Kind): void {
    if (kind === 'Object') this.visitProperties(container as Record<string, unknown>);
    else if (kind === 'Array') this.visitElements(container as unknown[]);
    else if (kind === 'Map') this.visitMap(container as Map<unknown, unknown>);
    else if (kind === 'Set') this.visitSet(container as Set<unknown>);
    else {
      const { source, lastIndex } = container as RegExp;
      this.visitProperties({ source, lastIndex });
    }
  }

  private visitProperties(object: Record<string, unknown>): void {
    for (const key in object) {
      // V8 optimises this spelling away inside for-in, but not Object.hasOwn.
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      try {
        this.visitString(key);
        this.visit(object[key]);
      } catch (thrown) {
        throw refuse.asRefusal(thrown).behind(propertyStep(key)).of(object);
      }
    }
  }

  private visitElements(array: readonly unknown[]): void {
    let index = 0;
    try {
      for (; index < array.length; index++) this.visit(array[index]);
    } catch (thrown) {
      throw refuse.asRefusal(thrown).behind(`[${index}]`);
    }
  }

  private visitMap(map: Map<unknown, unknown>): void {
    let index = 0;
    for (const [key, value] of map) {
      let isInKey = true;
      try {
        this.visit(key);
        isInKey = false;
        this.visit(value);
      } catch (thrown) {
        throw refuse
          .asRefusal(thrown)
          .behind(isInKey ? `.keys()[${index}]` : entryStep(key, index));
      }
      index++;
    }
  }

  private visitSet(set: Set<unknown>): void {
    let index = 0;
    try {
      for (const member of set) {
        this.visit(member);
        index++;
      }
    } catch (thrown) {
      throw refuse.asRefusal(thrown).behind(`.values()[${index}]`);
    }
  }
}

/** -0 passes for a small integer here, which keeps the count a lower bound. */
function numberBytes(number: number): number {
  return number === number >> 0 || number === number >>> 0 ? 1 : 9;
}
