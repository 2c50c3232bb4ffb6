// Two codecs: for class instances and for encryption.

import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';

import { Cache } from 'aof-cache';

class Money {
  constructor(cents, currency) {
    this.cents = cents;
    this.currency = currency;
  }
}

const money = {
  name: 'money-v1',
  encode: ({ cents, currency }) => serialize([cents, currency]),
  decode: (bytes) => new Money(...deserialize(bytes)),
};

// Only values pass through a codec: keys and tags stay readable in the log.
const encrypted = (secret) => ({
  name: 'aes-256-gcm',
  encode(value) {
    const nonce = randomBytes(12);
    const cipher = createCipheriv('aes-256-gcm', secret, nonce);
    const body = Buffer.concat([cipher.update(serialize(value)), cipher.final()]);
    return Buffer.concat([nonce, cipher.getAuthTag(), body]);
  },
  decode(bytes) {
    const decipher = createDecipheriv('aes-256-gcm', secret, bytes.subarray(0, 12));
    decipher.setAuthTag(bytes.subarray(12, 28));
    return deserialize(Buffer.concat([decipher.update(bytes.subarray(28)), decipher.final()]));
  },
});

async function roundTrip(codec, value) {
  const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
  const writer = await Cache.open(directory, { codec });
  await writer.set('key', value).close();

  const reader = await Cache.open(directory, { codec });
  const result = reader.get('key');
  await reader.close();
  await rm(directory, { recursive: true });
  return result;
}

console.log(await roundTrip(money, new Money(250, 'EUR')));
console.log(await roundTrip(encrypted(randomBytes(32)), { token: 'secret' }));
