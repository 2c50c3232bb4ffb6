// The one reader of traces, for `simulate` and for bench/hits.

import { createReadStream } from 'node:fs';
import { ioError, show } from '../../contract/errors.ts';
import { MAX_KEY_BYTES } from '../../contract/limits.ts';
import { counted } from '../figures.ts';
import type { Progress } from '../progress.ts';
import { lineError, readLines, type Line } from '../transfer/lines.ts';
import { AccessLog, isLogLine } from './access-log.ts';
import { PLAIN_KEYS, type LineFormat } from './line-format.ts';
import { SizedKeys } from './sized-keys.ts';
import { textChunks } from './text-chunks.ts';
import { TraceBuilder, TraceLimitError, type Trace } from './trace.ts';

/** A log may start in mid-line, or with what its server says as it starts. */
const TELLING_LINES = 100;

/** With fewer repeats than this, a cache has nothing to do, and the keys probably hold a time or a counter. */
const LEAST_SHARE_OF_REPEATS = 0.01;

/** A JSON object, a request line, a time of day beside other text, or columns of numbers. */
const RECORD =
  /^\{.*\}$|\b(?:GET|POST)\W+\/|\d\d:\d\d:\d\d\S*[\s,;]|^[\d.]+(?:[\s,;|]+[\w.]+){2,}$/;

/** How to read a trace. */
export interface ReadOptions {
  /** Whether requests have sizes, and limits are in bytes. */
  readonly bytes?: boolean | undefined;
  /** By default, the first lines tell. */
  readonly format?: 'keys' | 'log' | undefined;
}

/** A trace from a file, and what its user should know of how it was read. */
export interface Reading {
  readonly trace: Trace;
  readonly notes: readonly string[];
}

/** Reads the file at `path`, or for `-` standard input. */
export async function readTrace(
  path: string,
  options: ReadOptions,
  progress?: Progress,
): Promise<Reading> {
  const name = path === '-' ? 'standard input' : path;
  const input = path === '-' ? process.stdin : createReadStream(path);
  const reader = new TraceReader(options);
  try {
    for await (const lines of readLines(textChunks(input, MAX_KEY_BYTES))) {
      for (const line of lines) reader.take(line);
      progress?.update(reader.requests);
    }
    return reader.finish(name);
  } catch (error) {
    throw ioError(`read ${name}`, error);
  } finally {
    input.destroy();
  }
}

/** Says so if the keys of `trace` seem to be more than keys. Their form is not doubted if it `isKnown`. */
function doubtsAbout({ keys, requests }: Trace, isKnown: boolean): string[] {
  const repeats = requests.length - keys.length;
  const first = keys.slice(0, TELLING_LINES).map((key) => String(key).slice(0, 1000));
  const records = isKnown ? [] : first.filter((key) => RECORD.test(key));
  const example = show(records.at(0) ?? first[first.length - 1]);
  const advice = `If a key such as ${example} holds more than the key, cut that out first, as with cut or jq.`;
  if (repeats === 0) return [`No key ever repeats. ${advice}`];
  if (repeats < LEAST_SHARE_OF_REPEATS * requests.length)
    return [`Hardly any key repeats. ${advice}`];
  return 2 * records.length > first.length ? [`The keys look like whole records. ${advice}`] : [];
}

class TraceReader {
  readonly #options: ReadOptions;
  readonly #builder: TraceBuilder;
  /** The lines that wait for the format to be known. */
  readonly #head: Line[] = [];
  #format: LineFormat | undefined;

  constructor(options: ReadOptions) {
    this.#options = options;
    this.#builder = new TraceBuilder(options.bytes === true);
  }

  get requests(): number {
    return this.#builder.length;
  }

  take(line: Line): void {
    if (this.#format !== undefined) this.#add(line, this.#format);
    else if (this.#head.push(line) === TELLING_LINES) this.#chooseFormat();
  }

  finish(name: string): Reading {
    const format = this.#format ?? this.#chooseFormat();
    if (this.requests === 0) throw new Error(format.whenEmpty);
    const trace = this.#builder.finish(name);
    const weightless = trace.sizes?.filter((size) => size === 0).length ?? 0;
    if (weightless === trace.keys.length) throw new Error('Every size is 0. Leave out --bytes.');
    const free = `No room is counted for ${counted(weightless, 'key')} whose size is always 0.`;
    const doubts = doubtsAbout(
      trace,
      this.#options.format !== undefined || format instanceof AccessLog,
    );
    return { trace, notes: [...format.notes(), ...(weightless > 0 ? [free] : []), ...doubts] };
  }

  #chooseFormat(): LineFormat {
    const { bytes, format } = this.#options;
    const isLog = format ? format === 'log' : this.#head.some(({ text }) => isLogLine(text));
    const keys = bytes ? new SizedKeys() : PLAIN_KEYS;
    this.#format = isLog ? new AccessLog() : keys;
    for (const line of this.#head) this.#add(line, this.#format);
    return this.#format;
  }

  #add({ text, number }: Line, format: LineFormat): void {
    try {
      const request = format.parse(text, number);
      if (request === undefined) return;
      if (String(request.key).includes('\0')) throw new Error('This is binary data, not a key.');
      this.#builder.add(request);
    } catch (error) {
      if (!(error instanceof TraceLimitError)) throw lineError(number, error);
      const advice = `Use a part, as from head -n ${number - 1}.`;
      throw lineError(number, new Error(`${error.message} ${advice}`));
    }
  }
}
