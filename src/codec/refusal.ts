import { CacheError, type CacheErrorCode, messageOf } from '../contract/errors.ts';
import { MAX_DEPTH, MAX_VALUE_BYTES } from '../contract/limits.ts';
import { streamRemedy } from '../contract/stream.ts';
import { types } from '../runtime/built-ins.ts';
import { MAX_ARRAY_LENGTH } from './format.ts';
import { classOf, type Kind } from './kind.ts';
import { pathOf, printable, propertyStep } from './path.ts';

const USE_CODEC = 'Convert it to plain data, or pass a `codec` option that can encode it.';
const USE_JSON = "Or open the cache with codec: 'json', which stores what toJSON returns.";

/**
 * Why a value cannot be stored. It gathers its path while the walk unwinds, so that a value that is
 * accepted pays nothing for one.
 */
export class Refusal extends Error {
  readonly #code: CacheErrorCode;
  readonly #steps: string[] = [];
  #suggestsJson = false;

  constructor(code: CacheErrorCode, reason: string, options?: ErrorOptions) {
    super(reason, options);
    this.#code = code;
  }

  /** Records that the refused part lies behind `step`. */
  behind(step: string): this {
    this.#steps.unshift(step);
    return this;
  }

  /** Records that the refused part is `value`, or lies within it. */
  of(value: unknown): this {
    this.#suggestsJson ||= this.#code === 'ERR_CACHE_VALUE' && hasToJson(value);
    return this;
  }

  /** The error to show the user. */
  toCacheError(): CacheError {
    const message = `Cannot store ${pathOf(this.#steps)}: ${this.message}${this.#suggestsJson ? ` ${USE_JSON}` : ''}`;
    return new CacheError(this.#code, message, 'cause' in this ? { cause: this.cause } : undefined);
  }
}

/** Passes a refusal through. Anything else was thrown by the value: by a getter, for instance. */
export function asRefusal(thrown: unknown): Refusal {
  if (thrown instanceof Refusal) return thrown;
  const reason = `reading it threw "${printable(messageOf(thrown))}". Store a copy without it.`;
  return new Refusal('ERR_CACHE_VALUE', reason, { cause: thrown });
}

/** Refuses a value for its type. */
export function unsupported(value: unknown): Refusal {
  return new Refusal('ERR_CACHE_VALUE', `it is ${typeAndRemedy(value)}`).of(value);
}

/** Refuses a property that would not come back. */
export function strayProperty(key: string | symbol, kind: Kind): Refusal {
  const reason =
    typeof key === 'symbol'
      ? 'it is a property with a symbol key. Remove it, or give it a string key.'
      : `it is an extra property on an instance of ${kind}. Remove it, or keep it in an object beside it.`;
  return new Refusal('ERR_CACHE_VALUE', reason).behind(propertyStep(key));
}

/** Refuses an object that contains itself. */
export function cycle(): Refusal {
  const reason = 'it refers to an object that contains it, which is a cycle. Store an id instead.';
  return new Refusal('ERR_CACHE_VALUE', reason);
}

/** Refuses nesting past {@link MAX_DEPTH}. */
export function tooDeep(): Refusal {
  const reason = `it is nested more than ${MAX_DEPTH} levels deep. Flatten the value.`;
  return new Refusal('ERR_CACHE_TOO_LARGE', reason);
}

/** Refuses an array longer than {@link MAX_ARRAY_LENGTH}. */
export function tooLong(): Refusal {
  const reason = `it is an array of more than ${MAX_ARRAY_LENGTH} elements. Use a typed array, or split it.`;
  return new Refusal('ERR_CACHE_TOO_LARGE', reason);
}

/** Refuses an encoding longer than {@link MAX_VALUE_BYTES}. */
export function tooLarge(): Refusal {
  const reason = `it takes the encoded value past ${MAX_VALUE_BYTES} bytes. Split the value over several keys.`;
  return new Refusal('ERR_CACHE_TOO_LARGE', reason);
}

function typeAndRemedy(value: unknown): string {
  if (typeof value === 'function') return 'a function. Remove it, or store what it returns.';
  if (typeof value === 'symbol') return 'a symbol. Store a string instead.';
  if (types.isPromise(value)) return 'a promise. Await it, and store the result.';
  const type = describeObject(value as object);

  if (types.isBoxedPrimitive(value)) return `${type}, a boxed primitive. Store its valueOf().`;
  return `${type}. ${streamRemedy(value) ?? USE_CODEC}`;
}

/** The user's getter, or a revoked proxy, may refuse to say. */
function hasToJson(value: unknown): boolean {
  try {
    return typeof (value as { toJSON?: unknown }).toJSON === 'function';
  } catch {
    return false;
  }
}

function describeObject(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const name = prototype === null ? 'Object' : classOf(prototype)?.name;
  if (name === 'Object') return printable(Object.prototype.toString.call(value));
  if (name === undefined) return 'an object with a custom prototype';
  const label = typeof name === 'string' && name !== '' ? printable(name) : 'an unnamed class';
  return `${types.isProxy(value) ? 'a proxy for ' : ''}an instance of ${label}`;
}
