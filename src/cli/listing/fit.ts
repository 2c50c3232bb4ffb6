// Text by the columns that a terminal gives it: two for 漢 or an emoji, and none for an accent.

import stringWidth from 'string-width';
import { printable } from '../printable.ts';

/** Room for emoji that are joined from several. It bounds the work on a text of any length. */
const MAX_UNITS_PER_COLUMN = 16;

const PLAIN = /^[ -~]*$/;
const GRAPHEMES = new Intl.Segmenter();

/** Text that is safe to print, and the columns that it takes. */
export interface Cell {
  readonly text: string;
  readonly width: number;
}

/** `whole` in at most `columns`, of which there is at least one. An ellipsis marks a cut. */
export function fit(whole: string, columns: number): Cell {
  const start = whole.slice(0, columns + 1);
  if (PLAIN.test(start)) {
    const text = start.length > columns ? `${start.slice(0, columns - 1)}…` : start;
    return { text, width: text.length };
  }
  const units = MAX_UNITS_PER_COLUMN * columns;
  let cell: Cell = { text: '', width: 0 };
  let cut: Cell = { text: '…', width: 1 };
  for (const { segment, index } of GRAPHEMES.segment(whole.slice(0, units + 1))) {
    const shown = printable(segment);
    cell = { text: cell.text + shown, width: cell.width + stringWidth(shown) };
    if (cell.width > columns || index + segment.length > units) return cut;
    if (cell.width < columns) cut = { text: `${cell.text}…`, width: cell.width + 1 };
  }
  return cell;
}

/** The text of `cell`, filled with spaces up to `columns`. */
export function pad({ text, width }: Cell, columns: number): string {
  return text + ' '.repeat(columns - width);
}
