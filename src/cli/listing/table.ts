// What `list` shows on a terminal.

import { formatTimeLeft } from '../figures.ts';
import { stringify } from '../json/stringify.ts';
import { formatKey } from '../keys.ts';
import type { Entry } from '../transfer/entry-line.ts';
import { fit, pad, type Cell } from './fit.ts';

/** Columns are sized for this many rows at a time, so that a long listing starts at once. */
const BATCH_ROWS = 1000;

const GAP = '  ';

/** That of `99y 364d`. */
const TIME_WIDTH = 8;

/** A narrower terminal wraps the lines: less would show nothing of a key or a value. */
const MIN_WIDTH = 24;

/** Keys may take more than values, since a key that is cut cannot be typed again. */
const KEY_SHARE = 2 / 3;

interface Row {
  readonly key: Cell;
  readonly timeLeft: string;
  readonly value: string;
}

/** A heading and a line for each of `entries`, none wider than `width`. Without entries, nothing. */
export function* tableLines(entries: Iterable<Entry>, width: number): Iterable<string> {
  const room = Math.max(width, MIN_WIDTH) - TIME_WIDTH - 2 * GAP.length;
  let keyWidth = 0;
  for (const rows of inBatches(rowsOf(entries, room))) {
    keyWidth = Math.max(keyWidth, ...rows.map(({ key }) => key.width));
    for (const { key, timeLeft, value } of rows) {
      const { text } = fit(value, room - keyWidth);
      yield [pad(key, keyWidth), timeLeft.padStart(TIME_WIDTH), text].join(GAP);
    }
  }
}

function* rowsOf(entries: Iterable<Entry>, room: number): Iterable<Row> {
  const keyRoom = Math.floor(KEY_SHARE * room);
  let isFirst = true;
  for (const { key, value, expiresAt } of entries) {
    if (isFirst) yield { key: fit('KEY', keyRoom), timeLeft: 'EXPIRES', value: 'VALUE' };
    isFirst = false;
    const { text } = fit(typeof value === 'string' ? value : stringify(value), room);
    yield {
      key: fit(formatKey(key), keyRoom),
      timeLeft: expiresAt === undefined ? 'never' : formatTimeLeft(expiresAt - Date.now()),
      // A copy, since a part of a string would keep all of a large value in memory.
      value: Buffer.from(text).toString(),
    };
  }
}

function* inBatches(rows: Iterable<Row>): Iterable<Row[]> {
  let batch: Row[] = [];
  for (const row of rows) {
    if (batch.push(row) < BATCH_ROWS) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}
