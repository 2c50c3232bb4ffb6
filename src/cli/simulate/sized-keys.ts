// Lines of `key,size`, as programs and spreadsheets write them.

import { show } from '../../contract/errors.ts';
import type { LineFormat } from './line-format.ts';
import type { Request } from './trace.ts';

/** In the order in which they are tried: each is likelier than the one before to be part of a key. */
const SEPARATORS = ['\t', ';', ',', '|', ' '];

const QUOTED_KEY = /^"((?:[^"]|"")*)"/;

/** `1.000` is a thousand in half the world, so only `.0` and `.00` pass for a whole number. */
const SIZE = /^(\d{1,15})(?:\.00?)?$/;
const SIZE_HEADING = /^\D*(?:size|bytes|length)\D*$/i;

/** A spreadsheet's empty row, and its note of the separator. */
const FILLER = /^(?:[\s,;|"]*|sep=.?)$/;

/** Takes each line for a key and its bytes. The first one sets the separator, and may be a heading. */
export class SizedKeys implements LineFormat {
  readonly whenEmpty = 'It has no keys. Give one key,size per line.';

  #separator: string | undefined;

  parse(text: string): Request | undefined {
    if (FILLER.test(text)) return undefined;
    const isFirst = this.#separator === undefined;
    this.#separator ??= separatorOf(text);
    const cells = cellsOf(text, this.#separator);
    if (cells.length !== 2 || cells[0] === '') {
      const advice = cells.length > 2 ? ` Put a key that has ${show(this.#separator)} in "".` : '';
      throw new Error(`Expected a key and a size, as in a,512, not ${show(text)}.${advice}`);
    }
    const [key, size] = cells;
    const digits = SIZE.exec(size)?.[1];
    if (digits !== undefined) return { key, size: Number(digits) };
    if (isFirst && SIZE_HEADING.test(size)) return undefined;
    throw new Error(`A size is a number of bytes in up to 15 digits, not ${show(size)}.`);
  }

  notes(): string[] {
    return [];
  }
}

function separatorOf(text: string): string {
  const isFit = (separator: string): boolean => {
    const cells = cellsOf(text, separator);
    // A heading has to be plain words, or `a;b,size` would pass for one that is split at `;`.
    const isSize = (cell: string): boolean =>
      SIZE.test(cell) || (SIZE_HEADING.test(cell) && !/[,;|]/.test(cell));
    return cells.length === 2 && isSize(cells[1]);
  };
  // `a, 1, 2` is three columns, and not the key `a, 1,` before a space.
  const fit = SEPARATORS.find((each) => isFit(each) && !(each === ' ' && /[,;|] /.test(text)));
  return fit ?? SEPARATORS.find((each) => text.includes(each)) ?? ',';
}

/** The cells of a line without their quotes, and without the empty ones at its end. */
function cellsOf(text: string, separator: string): string[] {
  const quoted = QUOTED_KEY.exec(text);
  const parts = text.slice(quoted?.[0].length).split(separator === ' ' ? / +/ : separator);
  const [first, ...rest] = parts.map((part) => part.trim());
  const key = (quoted?.[1].replaceAll('""', '"') ?? '') + first;
  while (rest.at(-1) === '' || rest.at(-1) === '""') rest.pop();
  return [key, ...rest.map((cell) => cell.replace(/^"(.*)"$/, '$1').trim())];
}
