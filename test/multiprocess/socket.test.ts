import { once } from 'node:events';
import { statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { Type } from '../../src/multiprocess/protocol.ts';
import { MAX_PENDING_CALLS } from '../../src/multiprocess/session.ts';
import { MessageWriter } from '../../src/multiprocess/wire.ts';
import { cacheError } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { isFullVolume, volume } from '../support/volume.ts';
import { open } from './openers.ts';

function encode(type, data?) {
  const writer = new MessageWriter(messagePack);
  writer.add({ type, id: 1, data });
  return writer.take();
}

const HELLO = encode(Type.Hello);

async function served() {
  const directory = temporaryDirectory();
  const [owner, client] = [await open(directory), await open(directory)];
  await owner.set('a', 1);
  function dial() {
    const socket = connect(join(directory, 'shared', 'owner.sock')).on('error', () => {});
    onTestFinished(() => void socket.destroy());
    return socket;
  }
  return { directory, owner, client, dial };
}

const closed = (socket) => new Promise((resolve) => socket.resume().on('close', resolve));

test('only the user who owns the cache can reach its socket', async () => {
  expect(statSync(join((await served()).directory, 'shared')).mode & 0o777).toBe(0o700);
});

test('random bytes and nonsense messages leave the owner serving', async () => {
  const { client, dial } = await served();
  const noise = fc.uint8Array({ maxLength: 200 });
  const command = fc.constantFrom('has', 'getMany', 'keys', 'fetch', 'setMany', 'constructor');
  const call = fc
    .tuple(command, fc.jsonValue(), fc.jsonValue())
    .map((data) => encode(Type.Call, data));
  const message = fc.tuple(fc.nat(10), fc.jsonValue()).map(([type, data]) => encode(type, data));
  const pieces = fc.array(fc.oneof(noise, call, message));
  const property = fc.asyncProperty(fc.boolean(), pieces, async (greets, rest) => {
    await closed(dial().end(Buffer.concat([...(greets ? [HELLO] : []), ...rest])));
    expect(await client.get('a')).toBe(1);
  });
  await fc.assert(property, { numRuns: volume(100, 300) });
});

test.each([
  ['before', Buffer.from('GET / HTTP/1.1\r\n')],
  ['after', Buffer.concat([HELLO, Buffer.alloc(4, 0xff)])],
])('a message too long %s the hello ends the connection at once', async (_, bytes) => {
  const socket = (await served()).dial();
  socket.write(bytes);
  await closed(socket);
  expect(socket.destroyed).toBe(true);
});

test('a client that stops reading is served no further, until it reads again', async () => {
  const { owner, client, dial } = await served();
  await owner.set('large', Buffer.alloc(1e6));
  const socket = dial().pause();
  const calls = volume(40, 200);
  socket.write(
    Buffer.concat([HELLO, ...Array(calls).fill(encode(Type.Call, ['getMany', ['large']]))]),
  );
  await eventually(async () => expect((await client.stats()).hits).toBeGreaterThan(0));
  await sleep(100);
  expect((await client.stats()).hits).toBeLessThan(20);
  socket.resume();
  while (socket.bytesRead < calls * 1e6) await once(socket, 'data');
  expect((await client.stats()).hits).toBe(calls);
});

test.runIf(isFullVolume)('a client refuses calls beyond its queue', async () => {
  const { client } = await served();
  const calls = Array.from({ length: MAX_PENDING_CALLS }, () => client.has('a'));
  await expect(client.has('a')).rejects.toEqual(cacheError('ERR_CACHE_UNAVAILABLE'));
  expect((await Promise.all(calls)).every(Boolean)).toBe(true);
});
