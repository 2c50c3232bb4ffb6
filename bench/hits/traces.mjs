// Reads a folder of traces: one key per line, gzip or plain, and perhaps a reference.tsv.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

const REFERENCE = 'reference.tsv';

/** Hidden files, tables and prose may lie beside the traces. */
const NOT_A_TRACE = /^\.|\.(md|tsv)$|^(readme|licen[cs]e)\b/i;

/** Cache sizes for a trace without a reference, as shares of its distinct keys. */
const SHARES = [0.01, 0.1];

/** A fault in what the user gave, to be shown without a stack. */
export class InputError extends Error {}

/** Yields `{ trace, entries, keys, reference }` for each trace of `folder` at each of its sizes. */
export function* folderCases(folder) {
  const names = reading(folder, () => readdirSync(folder).sort());
  const files = names.filter((name) => !NOT_A_TRACE.test(name) && isFile(join(folder, name)));
  if (files.length === 0) throw new InputError(`${folder} holds no traces.`);
  const rows = names.includes(REFERENCE) ? readReference(join(folder, REFERENCE)) : [];
  const absent = rows.find(({ trace }) => !files.some((file) => traceName(file) === trace));
  if (absent) throw new InputError(`${REFERENCE} names ${absent.trace}, which ${folder} lacks.`);

  for (const file of files) {
    const trace = traceName(file);
    const keys = readLines(join(folder, file));
    const listed = rows.filter((row) => row.trace === trace);
    for (const size of listed.length > 0 ? listed : sizesFor(keys)) yield { ...size, trace, keys };
  }
}

const traceName = (file) => file.replace(/\.gz$/, '').replace(/\.[^.]+$/, '');

const isFile = (path) => reading(path, () => statSync(path).isFile());

function sizesFor(keys) {
  const distinct = new Set(keys).size;
  const sizes = new Set(SHARES.map((share) => Math.ceil(share * distinct)));
  return Array.from(sizes, (entries) => ({ entries }));
}

function readReference(path) {
  const [header, ...rows] = readLines(path).map((line) => line.split('\t'));
  if (header[0] !== 'trace' || header[1] !== 'entries') {
    throw new InputError(`${path} must begin with the columns trace and entries.`);
  }
  return rows.map(([trace, ...cells]) => {
    const numbers = cells.map((cell, i) => [header[i + 1], cell === '' ? NaN : Number(cell)]);
    const { entries, ...reference } = Object.fromEntries(numbers);
    if (Number.isInteger(entries) && entries > 0) return { trace, entries, reference };
    throw new InputError(`${path}: entries for ${trace} must be a whole number above 0.`);
  });
}

function readLines(path) {
  const text = reading(path, () => {
    const bytes = readFileSync(path);
    return (bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes).toString();
  });
  if (text.includes('\0')) throw new InputError(`${path} is neither text nor gzipped text.`);
  const lines = text.split(/\r?\n/).filter((line) => line.trim() !== '');
  if (lines.length === 0) throw new InputError(`${path} is empty.`);
  return lines;
}

function reading(path, read) {
  try {
    return read();
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${error.message}`);
  }
}
