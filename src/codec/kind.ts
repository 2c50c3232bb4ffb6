import { Buffer, types } from '../runtime/built-ins.ts';
import { TYPED_ARRAYS } from './binary.ts';

/** The kinds of object that can be stored. */
export type Kind =
  'Object' | 'Array' | 'Date' | 'RegExp' | 'Map' | 'Set' | 'Buffer' | 'ArrayBuffer' | 'TypedArray';

const NATIVE_CLASS = /^function (\w+)\(\) \{\s+\[native code\]\s+\}$/;

/** The subclasses that stand in for `Date`: that of Sinon, Jest and Vitest, and Vitest's other. */
const FAKE_DATES: readonly unknown[] = ['ClockDate', 'MockDate'];

const BUFFER_PROTOTYPE: unknown = Buffer.prototype;

const builtInNames = new WeakMap<object, string>();

/**
 * Tells what `value` is, or `undefined` if it cannot be stored. `instanceof` would not do: it
 * accepts subclasses and rejects the built-in classes of other realms.
 */
export function kindOf(value: object): Kind | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === null) return confirm(value, 'Object');
  if (prototype === Array.prototype) return confirm(value, 'Array');
  if (prototype === BUFFER_PROTOTYPE) return types.isUint8Array(value) ? 'Buffer' : undefined;
  // Whatever class has taken the place of `Date` is also the one that dates come back as.
  return confirm(value, prototype === Date.prototype ? 'Date' : builtInName(prototype));
}

/** The class that `prototype` belongs to, found without calling a getter of the user's. */
export function classOf(prototype: object): { readonly name: unknown } | undefined {
  const property: { value?: unknown; get?: unknown } | undefined = Object.getOwnPropertyDescriptor(
    prototype,
    'constructor',
  );
  // --frozen-intrinsics turns the properties of built-in prototypes into getters.
  const isIntrinsic = property?.get !== undefined && Object.isFrozen(property.get);
  const owner: unknown = isIntrinsic ? prototype.constructor : property?.value;
  return typeof owner === 'function' && owner.prototype === prototype ? owner : undefined;
}

/** The name of the built-in class, of any realm, that `prototype` belongs to; otherwise `''`. */
function builtInName(prototype: object): string {
  let name = builtInNames.get(prototype);
  if (name === undefined) {
    const owner = classOf(prototype);
    const source = owner === undefined ? '' : Function.prototype.toString.call(owner);
    name = NATIVE_CLASS.exec(source)?.[1] ?? (owner && isFakeDate(owner) ? 'Date' : '');
    builtInNames.set(prototype, name);
  }
  return name;
}

/** Dates outlive the fake clock that made them. Unlike a user's subclass, it has its own `now`. */
function isFakeDate(owner: { readonly name: unknown }): boolean {
  return Object.hasOwn(owner, 'now') && FAKE_DATES.includes(owner.name);
}

/** A prototype can be borrowed, as in `Object.create(Date.prototype)`, so ask the value too. */
function confirm(value: object, name: string): Kind | undefined {
  switch (name) {
    case 'Object':
      return Object.prototype.toString.call(value) === '[object Object]' ? name : undefined;
    case 'Array':
      return Array.isArray(value) ? name : undefined;
    case 'Date':
      return types.isDate(value) ? name : undefined;
    case 'RegExp':
      return types.isRegExp(value) ? name : undefined;
    case 'Map':
      return types.isMap(value) ? name : undefined;
    case 'Set':
      return types.isSet(value) ? name : undefined;
    case 'ArrayBuffer':
      return types.isArrayBuffer(value) ? name : undefined;
    default:
      return types.isTypedArray(value) && TYPED_ARRAYS.includes(name) ? 'TypedArray' : undefined;
  }
}
