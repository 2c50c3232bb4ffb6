import type { InspectOptions } from 'node:util';
import { inspect } from '../runtime/built-ins.ts';
import type { Kind } from './kind.ts';

/** From this length on, listing every index costs more than a call to `inspect`. */
const LONG_LIST = 64;

const INDICES = Array.from({ length: LONG_LIST }, (_, index) => String(index));

const WITHOUT_ELEMENTS: InspectOptions = {
  maxArrayLength: 0,
  maxStringLength: 0,
  depth: 0,
  breakLength: Infinity,
  compact: true,
  colors: false,
  customInspect: false,
  showHidden: false,
  sorted: false,
};

/** The end of what `inspect` prints for a list, or else the first name after its elements. */
const AFTER_ELEMENTS = / more items(?: \]$|, '?(.*?)'?: )/;

/** Finds an enumerable property of `value` that its encoding has no place for. */
export function strayKey(value: object, kind: Kind): string | symbol | undefined {
  return straySymbol(value) ?? strayName(value, kind);
}

/** Whether `value` has any symbol key, even one that is not enumerable. */
export function hasSymbols(value: object): boolean {
  return Object.getOwnPropertySymbols(value).length > 0;
}

/** A quick way to clear most short arrays. `false` only means that {@link strayKey} must decide. */
export function hasOnlyElements(array: readonly unknown[]): boolean {
  const { length } = array;
  if (length >= LONG_LIST || hasSymbols(array)) return false;
  // Indices are listed first, so any other name would come last.
  const keys = Object.keys(array);
  return keys.length === length && (length === 0 || keys[length - 1] === INDICES[length - 1]);
}

function strayName(value: object, kind: Kind): string | undefined {
  switch (kind) {
    case 'Object':
      return undefined;
    case 'Array':
    case 'Buffer':
    case 'TypedArray':
      return nameAfterIndices(value as ArrayLike<unknown>);
    default:
      return Object.keys(value).at(0);
  }
}

function straySymbol(value: object): symbol | undefined {
  const symbols = Object.getOwnPropertySymbols(value);
  if (symbols.length === 0) return undefined;
  return symbols.find((symbol) => Object.prototype.propertyIsEnumerable.call(value, symbol));
}

function nameAfterIndices(list: ArrayLike<unknown>): string | undefined {
  // Object.keys makes a string of every index, which for a large buffer exhausts the heap. Only
  // `inspect` lists the names alone. Should its wording change, the slow way below still holds.
  if (list.length >= LONG_LIST) {
    const match = AFTER_ELEMENTS.exec(inspect(list, WITHOUT_ELEMENTS));
    if (match !== null) return match.at(1);
  }
  const last = Object.keys(list).at(-1);
  if (last === undefined) return undefined;
  const index = Number(last) >>> 0;
  return index < list.length && String(index) === last ? undefined : last;
}
