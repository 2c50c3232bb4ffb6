// Real scripts under `compression: true`: those of ESLint, each as a value, and TypeScript as one stream.

import assert from 'node:assert/strict';
import { createReadStream, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cache } from '../../dist/index.mjs';
import { bytesIn } from './writes.mjs';

const MODULES = join(import.meta.dirname, '../../node_modules');

async function measure(name, directory, store) {
  const cache = Cache.openSync(directory, { compression: true });
  const start = performance.now();
  await store(cache);
  await cache.flush();
  const storedAt = performance.now();
  const readBytes = [...cache.values()].reduce((sum, { length }) => sum + length, 0);
  const readAt = performance.now();
  const { entries, bytes } = cache.stats();
  assert.ok(readBytes > 0.9 * bytes);
  await cache.close();
  return {
    name,
    entries,
    MB: bytes / 1e6,
    'closed directory / bytes': bytesIn(directory) / bytes,
    'stored, MB/s': bytes / 1e3 / (storedAt - start),
    'read, MB/s': bytes / 1e3 / (readAt - storedAt),
  };
}

export async function run(directory) {
  const folder = join(MODULES, 'eslint/lib');
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));
  const scripts = names.map((name) => [name, readFileSync(join(folder, name), 'utf8')]);
  const bundle = join(MODULES, 'typescript/lib/typescript.js');
  return [
    await measure('values', join(directory, 'a'), (cache) =>
      scripts.forEach((entry) => cache.set(...entry)),
    ),
    await measure('a stream', join(directory, 'b'), (cache) =>
      cache.setStream('bundle', createReadStream(bundle)),
    ),
  ];
}
