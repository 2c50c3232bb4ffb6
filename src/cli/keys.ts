// How keys are typed and shown. What a listing shows can be typed again under its `--key-type`.

import { Option } from 'commander';
import { badOption } from '../contract/checks.ts';
import { asBuffer, type Key } from '../contract/key.ts';
import { printable } from './printable.ts';

const KEY_TYPES = {
  string: { form: /^/, expected: 'text', read: String },
  number: {
    form: /^-?(?:\d+(?:\.\d+)?(?:e[+-]?\d+)?|Infinity)$/,
    expected: 'a decimal number',
    read: Number,
  },
  bigint: {
    form: /^-?\d+n?$/,
    expected: 'a whole number',
    read: (text: string) => BigInt(text.replace('n', '')),
  },
  bytes: {
    form: /^(?:0x)?(?:[\da-f]{2})*$/i,
    expected: 'pairs of hex digits',
    read: (text: string) => Buffer.from(text.replace(/^0x/i, ''), 'hex'),
  },
};

/** The value of {@link keyTypeOption}. */
export interface KeyTypeOption {
  readonly keyType: keyof typeof KEY_TYPES;
}

/** The option that says what the keys on a command line stand for. */
export function keyTypeOption(): Option {
  return new Option('--key-type <type>', 'the type of the keys given; bytes are in hex')
    .choices(Object.keys(KEY_TYPES))
    .default('string');
}

/** The key that `text` stands for. */
export function parseKey(text: string, { keyType }: KeyTypeOption): Key {
  const { form, expected, read } = KEY_TYPES[keyType];
  if (form.test(text)) return read(text);
  throw badOption(`With --key-type ${keyType}, a key`, expected, text);
}

/** A key as a listing shows it. */
export function formatKey(key: Key): string {
  if (typeof key === 'object') return `0x${asBuffer(key).toString('hex')}`;
  return typeof key === 'bigint' ? `${key.toString()}n` : printable(String(key));
}
