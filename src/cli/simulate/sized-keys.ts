// Lines of `key,size`, as programs and spreadsheets write them.

import { show } from '../../contract/errors.ts';
import type { LineFormat } from './line-format.ts';
import type { Request } from './trace.ts';

/** In the order in which they are tried: each is likelier than the one before to be part of a key. */
const SEPARATORS = ['\t', ';', ',', '|', ' '];

const QUOTED = /^ *"((?:[^"]|"")*)"/;

/** `1.000` is a thousand in half the world, so only `.0` and `.00` pass for a whole number. */
const SIZE = /^(?:\d{1,15}(?:\.00?)?|\d(?:\.\d+)?e\+?\d\d?)$/i;

/** A heading is plain words, or `a;b,size` would pass for one that is split at `;`. */
const SIZE_HEADING = /^(?=[^\d,;|]*$).*(?:size|bytes|length)/i;
const KEY_HEADING = /^(?:key|id|url|path|object|name)$/i;

/** A spreadsheet's empty row, and its note of the separator. */
const FILLER = /^(?:[\s,;|"]*|sep=.?)$/;

/** Where a line has its key and its size, among at most `count` cells. */
interface Columns {
  readonly separator: string;
  readonly key: number;
  readonly size: number;
  readonly count: number;
}

const PAIR = { key: 0, size: 1, count: 2 };

/** Takes each line for a key and its bytes. The first one sets the columns, and may be a heading. */
export class SizedKeys implements LineFormat {
  readonly whenEmpty = 'It has no keys. Give one key,size per line.';

  #columns: Columns | undefined;
  #bytes = 0;
  /** The number of the last line, if it looks like a sum of the others. */
  #totalAt: number | undefined;

  parse(text: string, number: number): Request | undefined {
    if (FILLER.test(text)) return undefined;
    if (this.#columns === undefined) {
      const separator = SEPARATORS.find((each) => isPair(text, each));
      if (separator === undefined && text.startsWith('#')) return undefined;
      if (separator === undefined && (this.#columns = headingOf(text))) return undefined;
      const likeliest = separator ?? SEPARATORS.find((each) => text.includes(each)) ?? ',';
      this.#columns = { ...PAIR, separator: likeliest };
    }
    const request = requestOf(text, this.#columns);
    const isTotal = request.size === this.#bytes && /total|sum/i.test(request.key);
    this.#totalAt = isTotal ? number : undefined;
    this.#bytes += request.size;
    return request;
  }

  notes(): string[] {
    if (this.#totalAt === undefined) return [];
    return [`Line ${this.#totalAt} looks like a total, and was counted as a request.`];
  }
}

function requestOf(text: string, columns: Columns): { key: string; size: number } {
  const cells = cellsOf(text, columns.separator);
  const [key, size] = [cells.at(columns.key), cells.at(columns.size)];
  if (cells.length > columns.count || !key || !size) {
    const advice = `Put a key that has ${show(columns.separator)} in "", or head the columns key and size.`;
    const problem = `Expected a key and a size, as in a,512, not ${show(text)}.`;
    throw new Error(cells.length > columns.count ? `${problem} ${advice}` : problem);
  }
  if (isSize(size)) return { key, size: Number(size) };
  throw new Error(`A size is a number of bytes in up to 15 digits, not ${show(size)}.`);
}

function isSize(cell: string): boolean {
  return SIZE.test(cell) && Number.isSafeInteger(Number(cell));
}

function isPair(text: string, separator: string): boolean {
  // `a, 1, 2` is three columns, and not the key `a, 1,` before a space.
  if (separator === ' ' && /[,;|] /.test(text)) return false;
  const cells = cellsOf(text, separator);
  return cells.length === 2 && isSize(cells[1]);
}

/** The columns that `text` names, if it leaves no doubt which has the keys and which the sizes. */
function headingOf(text: string): Columns | undefined {
  for (const separator of SEPARATORS) {
    const cells = cellsOf(text, separator);
    const named = [...cells.keys()].filter((at) => cells[at] !== '');
    const sizes = named.filter((at) => SIZE_HEADING.test(cells[at]));
    const others = named.filter((at) => at !== sizes[0]);
    const keys = others.length > 1 ? others.filter((at) => KEY_HEADING.test(cells[at])) : others;
    if (sizes.length === 1 && keys.length === 1) {
      return { separator, key: keys[0], size: sizes[0], count: cells.length };
    }
  }
  return undefined;
}

/** The cells of a line without their quotes, and without the empty ones at its end. */
function cellsOf(text: string, separator: string): string[] {
  const cells: string[] = [];
  for (let rest = text, end = 0; end >= 0; rest = rest.slice(end + 1)) {
    if (separator === ' ') rest = rest.trimStart();
    const quoted = QUOTED.exec(rest);
    const from = quoted?.[0].length ?? 0;
    end = rest.indexOf(separator, from);
    const bare = rest.slice(from, end < 0 ? undefined : end).trim();
    cells.push((quoted?.[1].replaceAll('""', '"') ?? '') + bare);
  }
  while (cells.at(-1) === '') cells.pop();
  return cells;
}
