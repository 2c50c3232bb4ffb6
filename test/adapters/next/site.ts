// Drives the handlers as Next does. test/frameworks does so with Next itself, which is too large
// to install for these tests.

import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createCacheHandler, createUseCacheHandler } from '../../../src/adapters/next/index.ts';
import { temporaryDirectory } from '../../support/directory.ts';

export const TAGS = 'x-next-cache-tags';

/** In the place of Next's reader of a build, one that finds each page in a file of JSON. */
const BUILD_READER = `exports.default = class {
  constructor({ fs, serverDistDir }) {
    this.get = async (key) => {
      const file = serverDistDir + key + '.json';
      if (!fs.existsSync(file)) return null;
      return { value: JSON.parse(fs.readFileSync(file)), lastModified: fs.statSync(file).mtimeMs };
    };
  }
};`;

/** A rendered page. */
export const page = (html, ...tags) => ({
  kind: 'APP_PAGE',
  html,
  headers: { [TAGS]: tags.join() },
});

/** The response to a `fetch`. */
export const datum = (body) => ({ kind: 'FETCH', data: { body }, revalidate: 3600 });

/** The result of a `'use cache'` function that begins now. `value` is its text, or a stream. */
export function result(value, fields) {
  return {
    value: typeof value === 'string' ? new Response(value).body : value,
    timestamp: performance.timeOrigin + performance.now(),
    ...{ tags: [], stale: 300, revalidate: 900, expire: 3600, ...fields },
  };
}

/** The directory of an app, with a build that has prerendered nothing. */
export function createSite() {
  const root = temporaryDirectory();
  const distDir = join(root, '.next');
  const serverDistDir = join(distDir, 'server');

  function write(path, text) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }

  /** Makes a build at `time`, with the `pages` that it has by key. Those that are `fixed` have `dynamicParams = false`. */
  function build({
    id = crypto.randomUUID().slice(0, 21),
    time = Date.now() - 1000,
    pages = {},
    fixed = [],
  } = {}) {
    const routes = Object.fromEntries(fixed.map((path) => [path, { srcRoute: '/[id]' }]));
    const manifest = { routes, dynamicRoutes: { '/[id]': { fallback: false } } };
    write(join(distDir, 'prerender-manifest.json'), JSON.stringify(manifest));
    write(join(distDir, 'BUILD_ID'), id);
    utimesSync(join(distDir, 'BUILD_ID'), time / 1000, time / 1000);
    for (const [key, value] of Object.entries(pages))
      write(`${serverDistDir}${key}.json`, JSON.stringify(value));
  }

  /** Both handlers, as one process of Next has them. */
  function start(options) {
    const Handler = createCacheHandler(options);
    const uses = createUseCacheHandler(options);
    const fs = process.getBuiltinModule('fs');
    const request = (context) => new Handler({ fs, serverDistDir, ...context });
    const close = () => Promise.all([Handler.close(), uses.close()]);
    onTestFinished(async () => void (await close()));
    request();
    return {
      request,
      uses,
      close,
      set: (...args) => request().set(...args),
      revalidate: (...args) => request().revalidateTag(...args),
      html: async (key) => (await request().get(key, { kind: 'APP_PAGE' }))?.value.html,
      body: async (key, context) =>
        (await request().get(key, { kind: 'FETCH', ...context }))?.value.data.body,
      async text(key, softTags = []) {
        const entry = await uses.get(key, softTags);
        return entry && new Response(entry.value).text();
      },
    };
  }

  write(
    join(root, 'node_modules/next/dist/server/lib/incremental-cache/file-system-cache.js'),
    BUILD_READER,
  );
  build();
  return { root, distDir, directory: join(distDir, 'cache/aof-cache'), build, start };
}
