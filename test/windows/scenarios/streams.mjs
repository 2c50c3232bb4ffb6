// Large values and streams, whose files are deleted while other openers read them.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Cache } from 'aof-cache';

const [directory, copy] = ['cache', 'copy'].map((name) => join(process.argv[2], name));
const bytes = randomBytes(10_000_000);
const [a, b] = [1, 2].map(() =>
  Cache.openSync(directory, { shared: true }).on('error', assert.ifError),
);

await a.setStream('stream', Readable.from([bytes]), { meta: 'etag' });
b.set('value', bytes);
mkdirSync(copy);
await a.backup(join(copy, 'cache.aof'));

const stream = b.getStream('stream', { start: 5 });
a.deleteMany(['stream', 'value']);
await Promise.all([a.flush(), b.flush()]);
assert.ok((await buffer(stream)).equals(bytes.subarray(5)));
await Promise.all([a.close(), b.close()]);
assert.deepEqual(
  readdirSync(directory, { recursive: true }).filter((name) => /blobs./.test(name)),
  [],
);

const restored = Cache.openSync(copy, { onDamage: 'throw' });
assert.ok(restored.get('value').equals(bytes) && restored.get('stream').equals(bytes));
await restored.close();
