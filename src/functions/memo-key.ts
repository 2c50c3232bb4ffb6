// The keys of memoised functions. They are stored data: a change here would orphan every stored result.
//
// A key is `memo:NAME:DIGEST`. The digest is SHA-256 over a text that spells out `[version, arguments]`,
// in which each value starts with its type and says where it ends, so that no two spell the same.

import { classOf, type Kind, kindOf } from '../codec/kind.ts';
import { entryStep, pathOf, printable, propertyStep } from '../codec/path.ts';
import { strayKey } from '../codec/stray-key.ts';
import { CacheError, messageOf } from '../contract/errors.ts';

/** As for a value. It also ends a `toJSON` that makes ever more objects. */
const MAX_DEPTH = 512;
/** A short graph of shared references can stand for a tree that would take years to walk. */
const MAX_VALUES = 2 ** 26;
const CHUNK_LENGTH = 2 ** 16;

/** What all the keys of the function `name` start with, and no other function's. */
export function memoPrefix(name: string): string {
  return `memo:${name.replace(/[%:]/g, encodeURIComponent)}:`;
}

/** The key for `subject`, which is the arguments or what `key` has picked. Messages call it `label`. */
export function memoKey(
  name: string,
  version: string | undefined,
  subject: unknown,
  label: string,
): string {
  const speller = new Speller(name, label);
  speller.spell(version);
  speller.spell(subject);
  return memoPrefix(name) + speller.digest();
}

class Speller {
  readonly #hash = process.getBuiltinModule('node:crypto').createHash('sha256');
  readonly #name: string;
  readonly #label: string;
  readonly #ancestors = new Set<object>();
  /** The way to the present value. A step is put into words only for a message. */
  readonly #steps: (() => string)[] = [];
  #text = '';
  #count = 0;

  constructor(name: string, label: string) {
    this.#name = name;
    this.#label = label;
  }

  digest(): string {
    return this.#hash.update(this.#text).digest('base64url');
  }

  spell(value: unknown): void {
    if (++this.#count > MAX_VALUES) this.#refuse(`it is one of over ${MAX_VALUES} values`);
    switch (typeof value) {
      case 'string':
        // As JSON, so that a lone surrogate stays itself.
        return this.#write(JSON.stringify(value));
      case 'number':
        return this.#write(`number ${Object.is(value, -0) ? '-0' : value};`);
      case 'bigint':
      case 'boolean':
      case 'undefined':
        return this.#write(`${typeof value} ${String(value)};`);
      case 'object':
        return value === null ? this.#write('null;') : this.#spellObject(value);
      default:
        this.#refuse(`it is a ${typeof value}`);
    }
  }

  #spellObject(value: object): void {
    if (this.#ancestors.has(value)) this.#refuse('it is part of a cycle');
    if (this.#ancestors.size === MAX_DEPTH) this.#refuse(`it is over ${MAX_DEPTH} levels deep`);
    this.#ancestors.add(value);
    const kind = kindOf(value);
    const stray = kind && strayKey(value, kind);
    const { toJSON } = value as { toJSON?: unknown };
    // A date or a buffer has a `toJSON` too, which would lose its type.
    const isOwn =
      kind === 'Object' && typeof toJSON === 'function' && Object.keys(value).includes('toJSON');
    if (kind !== undefined && stray === undefined && !isOwn) this.#spellStorable(value, kind);
    else if (typeof toJSON === 'function') this.#spellJson(value, toJSON as () => unknown);
    else if (stray !== undefined) this.#refuse(`it has the property ${propertyStep(stray)}`);
    else
      this.#refuse(
        `it is an instance of ${printable(classNameOf(value) || 'a class')} without toJSON`,
      );
    this.#ancestors.delete(value);
  }

  #spellStorable(value: object, kind: Kind): void {
    this.#write(`${kind}(`);
    if (kind === 'Object') {
      for (const name of Object.keys(value).sort()) {
        this.spell(name);
        this.#spellAt(() => propertyStep(name), (value as Record<string, unknown>)[name]);
      }
    } else if (kind === 'Array' || kind === 'Set') {
      let count = 0;
      for (const item of value as Iterable<unknown>) {
        this.#spellAt(() => `${kind === 'Set' ? '.values()' : ''}[${count}]`, item);
        count++;
      }
    } else if (kind === 'Map') {
      [...(value as Map<unknown, unknown>)].forEach(([key, item], i) => {
        this.#spellAt(() => `.keys()[${i}]`, key);
        this.#spellAt(() => entryStep(key, i), item);
      });
    } else if (kind === 'Date') this.spell((value as Date).getTime());
    else if (kind === 'RegExp') {
      const { source, flags, lastIndex } = value as RegExp;
      for (const part of [source, flags, lastIndex]) this.spell(part);
    } else this.#spellBytes(value as ArrayBuffer | Uint8Array);
    this.#write(')');
  }

  #spellBytes(value: ArrayBuffer | Uint8Array): void {
    const bytes = ArrayBuffer.isView(value) ? value : new Uint8Array(value);
    this.#hash
      .update(`${this.#text}${value[Symbol.toStringTag]} ${bytes.byteLength};`)
      .update(bytes);
    this.#text = '';
  }

  /** The class counts, or five metres and five feet would be one. */
  #spellJson(value: object, toJSON: (this: object) => unknown): void {
    let json: unknown;
    try {
      json = toJSON.call(value);
    } catch (cause) {
      this.#refuse(`its toJSON threw: ${messageOf(cause)}`, cause);
    }
    this.#write('toJSON(');
    this.spell(classNameOf(value));
    this.#spellAt(() => '.toJSON()', json);
    this.#write(')');
  }

  #spellAt(step: () => string, value: unknown): void {
    this.#steps.push(step);
    this.spell(value);
    this.#steps.pop();
  }

  #write(text: string): void {
    if ((this.#text += text).length < CHUNK_LENGTH) return;
    this.#hash.update(this.#text);
    this.#text = '';
  }

  #refuse(reason: string, cause?: unknown): never {
    const path = this.#label + pathOf(this.#steps.map((step) => step())).slice('value'.length);
    const message = `Cannot make a key for "${printable(this.#name)}" of ${path}: ${reason}. With the option key, pick what counts.`;
    throw new CacheError('ERR_CACHE_KEY', message, cause === undefined ? {} : { cause });
  }
}

function classNameOf(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const name = prototype && classOf(prototype)?.name;
  return typeof name === 'string' ? name : '';
}
