// Web server logs in the common format, and in those that add to it, as the combined one does:
//
//   192.0.2.1 - ada [31/Jan/2030:12:00:00 +0000] "GET /a?b HTTP/1.1" 200 2326 "referrer" "agent"

import { counted } from '../figures.ts';
import type { LineFormat } from './line-format.ts';
import type { Request } from './trace.ts';

// The line is matched in two steps, since one pattern could take quadratic time.
const TIME = /\[[^[\]]+\]\s+"/;
const EXCHANGE = /^((?:\\.|[^\\])*?)"\s+(\d{3})\s+(\d{1,15}|-)(?:\s|$)/;

/** Apache's `vhost_combined` puts the site first. Two sites may have the same path. */
const SITE = /^(\S+:\d+) \S+ \S+ \S+ $/;
const GET = /^GET +(\S.*?)(?: HTTP\/[\d.]+)?$/;

/** 304 tells a client that its copy is good, which a cache with the page could have done too. */
const SUCCESS = /^(?:2..|304)$/;

/** Whether `text` is a line of a web server's log. */
export function isLogLine(text: string): boolean {
  return fieldsOf(text) !== undefined;
}

/** Takes each successful GET for a request, with its path and query as the key. */
export class AccessLog implements LineFormat {
  readonly whenEmpty = 'It has no successful GET in the common or combined log format.';

  #others = 0;
  #foreign = 0;
  #firstForeign = 0;

  parse(text: string, number: number): Request | undefined {
    const fields = fieldsOf(text);
    if (fields === undefined) {
      // Logs are cut in mid-line, and have the server's own messages mixed in.
      if (this.#foreign++ === 0) this.#firstForeign = number;
      return undefined;
    }
    const { before, request, status, bytes } = fields;
    const target = SUCCESS.test(status) ? GET.exec(request)?.[1] : undefined;
    if (target === undefined) {
      this.#others++;
      return undefined;
    }
    return {
      key: (SITE.exec(before)?.[1] ?? '') + target,
      size: bytes === '-' ? 0 : Number(bytes),
    };
  }

  notes(): string[] {
    const others = `Left out ${counted(this.#others, 'request')} other than a successful GET.`;
    const foreign =
      `Left out ${counted(this.#foreign, 'line')} in neither the common nor the combined format, ` +
      `starting with line ${this.#firstForeign}.`;
    return [...(this.#others > 0 ? [others] : []), ...(this.#foreign > 0 ? [foreign] : [])];
  }
}

function fieldsOf(
  text: string,
): Record<'before' | 'request' | 'status' | 'bytes', string> | undefined {
  const time = TIME.exec(text);
  const exchange = time && EXCHANGE.exec(text.slice(time.index + time[0].length));
  if (!exchange) return undefined;
  const [, request, status, bytes] = exchange;
  return { before: text.slice(0, time.index), request, status, bytes };
}
