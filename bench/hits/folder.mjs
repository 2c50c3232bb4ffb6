// Finds the cases in a folder of traces, which may have a reference.tsv.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readTrace } from '../../src/cli/simulate/read-trace.ts';
import { footprint } from '../../src/cli/simulate/replay.ts';
import { readLines } from '../../src/cli/transfer/lines.ts';

const REFERENCE = 'reference.tsv';

/** Hidden files, tables and prose may lie beside the traces. */
const NOT_A_TRACE = /^\.|\.(md|tsv)$|^(readme|licen[cs]e)\b/i;

/** Cache sizes for a trace without a reference, as shares of the room that all its keys take. */
const SHARES = [0.01, 0.1];

/** A fault in what the user gave, to be shown without a stack. */
export class InputError extends Error {}

/** Yields `{ trace, size, reference }` for each trace of `folder` at each of its sizes. */
export async function* folderCases(folder, bytes) {
  const files = await reading(folder, () =>
    readdirSync(folder)
      .filter((name) => statSync(join(folder, name)).isFile())
      .sort(),
  );
  const traces = files.filter((name) => !NOT_A_TRACE.test(name));
  if (traces.length === 0) throw new InputError(`${folder} holds no traces.`);
  const rows = files.includes(REFERENCE) ? await readReference(join(folder, REFERENCE), bytes) : [];
  const absent = rows.find(({ name }) => !traces.some((file) => traceName(file) === name));
  if (absent) throw new InputError(`${REFERENCE} names ${absent.name}, which ${folder} lacks.`);

  for (const file of traces) {
    const name = traceName(file);
    const { trace, notes } = await readTrace(join(folder, file), { bytes });
    for (const note of notes) console.error(`${name}: ${note}`);
    const listed = rows.filter((row) => row.name === name);
    for (const row of listed.length > 0 ? listed : sizesFor(trace)) {
      yield { ...row, trace: { ...trace, name } };
    }
  }
}

const traceName = (file) => file.replace(/\.gz$/, '').replace(/\.[^.]+$/, '');

function sizesFor(trace) {
  const sizes = new Set(SHARES.map((share) => Math.ceil(share * footprint(trace))));
  return Array.from(sizes, (size) => ({ size }));
}

async function readReference(path, bytes) {
  const [header = [], ...rows] = await reading(path, () => readCells(path));
  const unit = bytes ? 'bytes' : 'entries';
  if (header[0] !== 'trace' || header[1] !== unit) {
    const hint = { bytes: ' Add --bytes.', entries: ' Leave out --bytes.' }[header[1]] ?? '';
    throw new InputError(`${path} must begin with the columns trace and ${unit}.${hint}`);
  }
  return rows.map(([name, ...cells]) => {
    const numbers = cells.map((cell, i) => [header[i + 1], cell === '' ? NaN : Number(cell)]);
    const { [unit]: size, ...reference } = Object.fromEntries(numbers);
    if (Number.isInteger(size) && size > 0) return { name, size, reference };
    throw new InputError(`${path}: ${unit} for ${name} must be a whole number above 0.`);
  });
}

async function readCells(path) {
  const rows = [];
  for await (const lines of readLines([readFileSync(path)])) {
    for (const { text } of lines) rows.push(text.split('\t'));
  }
  return rows;
}

async function reading(path, read) {
  try {
    return await read();
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${error.message}`);
  }
}
