// A caching proxy for downloads, with ranges. It starts an origin of its own, on loopback.

import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Cache } from 'aof-cache';

/** Answers requests for the files of `origin`, each of which it downloads once. */
function proxyOf(origin, cache) {
  async function download({ key, signal }) {
    const response = await fetch(origin + key, { signal });
    if (response.status === 404) return undefined;
    if (!response.ok) throw new Error(`The origin answered ${response.status}.`);
    return { body: response.body, meta: { type: response.headers.get('content-type') } };
  }

  async function serve({ url, headers }, response) {
    const path = new URL(url, origin).pathname;
    const whole = await cache.fetchStream(path, download, { ttl: '1d' });
    if (whole === undefined) return response.writeHead(404).end();
    const { size, meta } = whole;
    response
      .setHeader('content-type', meta.type ?? 'application/octet-stream')
      .setHeader('accept-ranges', 'bytes');

    const range = parseRange(headers.range, size);
    if (range?.start >= size) {
      whole.destroy();
      return response.writeHead(416, { 'content-range': `bytes */${size}` }).end();
    }
    // If the entry has just gone, the whole file is an answer too.
    const part = range && cache.getStream(path, range);
    if (!part) return pipeline(whole, response.writeHead(200, { 'content-length': size }));
    whole.destroy();
    const { start, end } = range;
    return pipeline(
      part,
      response.writeHead(206, {
        'content-length': end - start + 1,
        'content-range': `bytes ${start}-${end}/${size}`,
      }),
    );
  }

  return (request, response) =>
    serve(request, response).catch((error) =>
      response.headersSent ? response.destroy() : response.writeHead(502).end(error.message),
    );
}

/** One range, as in `bytes=0-99`, `bytes=100-` or `bytes=-100`. */
function parseRange(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header) ?? [];
  if (!first) return last ? { start: Math.max(0, size - last), end: size - 1 } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: Math.min(last ? Number(last) : Infinity, size - 1) };
}

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

const FILE = Buffer.alloc(20_000_000, '0123456789');
let downloads = 0;
const origin = await listen((_request, response) => {
  downloads++;
  response.end(FILE);
});

const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
const cache = Cache.openSync(directory, { shared: true, maxDiskBytes: '1GB' });
const proxy = await listen(proxyOf(origin.url, cache));

const get = (headers) => fetch(`${proxy.url}/video.mp4`, { headers });
const lengths = await Promise.all(
  [1, 2, 3].map(async () => (await (await get()).arrayBuffer()).byteLength),
);
console.log(`3 clients got ${lengths.join(', ')} bytes`);
const part = await get({ range: 'bytes=15000003-15000007' });
console.log(`${part.status} ${part.headers.get('content-range')}: ${await part.text()}`);
console.log(`Downloads from the origin: ${downloads}`);

for (const { server } of [proxy, origin]) server.close().closeAllConnections();
await cache.close();
await rm(directory, { recursive: true });
