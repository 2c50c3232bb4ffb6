import type { Form } from '../../aof/format/form.ts';
import { once } from '../../runtime/calls.ts';

/**
 * A value that has not been read: its form, and a copy of what its record holds. It stands in for the
 * value of a stream, which may be too large for memory.
 */
export class Body {
  declare readonly form: Form;
  declare readonly encoded: Uint8Array;
  /** Deletes the blob of one that has just been written, unless an entry has it by then. */
  declare readonly discard: (() => void) | undefined;

  constructor(form: Form, encoded: Uint8Array, discard?: () => void) {
    this.form = form;
    this.encoded = encoded;
    this.discard = discard;
  }
}

/** `object`, with a `value` that is read only if somebody asks for it. */
export function withLazyValue<T extends object, V>(object: T, read: () => V): T & { value: V } {
  return Object.defineProperty(object, 'value', { get: once(read), enumerable: true }) as T & {
    value: V;
  };
}
