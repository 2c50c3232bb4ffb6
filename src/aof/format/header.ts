// The start of each segment: what it is, which version, and how to check and find what follows.
//
//   magic (8) | version u16 | salt u32 | baseEnd u48 | name length u8 | codec name |
//   origin f64 | flags u16 | version tag u32 | CRC-32 u32
//
// Version 2 has the position of an index in place of the flags and the tag, and version 1 neither that nor `origin`.

import { CacheError } from '../../contract/errors.ts';
import { Buffer, crc32 } from '../../runtime/built-ins.ts';
import { secretBits } from '../../runtime/random.ts';

/** The format that this code writes, and the newest that it reads. */
export const FORMAT_VERSION = 3;

/** The longest codec name, in UTF-8. */
export const MAX_CODEC_NAME_BYTES = 255;

const MAGIC = Buffer.from('AOFCACHE');
const VERSION_AT = 8;
const SALT_AT = 10;
const BASE_END_AT = 14;
const NAME_LENGTH_AT = 20;
const NAME_AT = 21;
const ADDRESSING_BYTES = 14;
const CRC_BYTES = 4;

/** Where the magic ends. Damage to that cannot be told from another format. */
export const FIRST_FIELD_AT = VERSION_AT;

/** How far before the end of a header its `origin` lies. */
export const ORIGIN_FROM_END = ADDRESSING_BYTES + CRC_BYTES;

/** How many bytes are sure to hold a whole header. */
export const MAX_HEADER_BYTES = NAME_AT + MAX_CODEC_NAME_BYTES + ADDRESSING_BYTES + CRC_BYTES;

/** What a log says about itself. */
export interface Header {
  readonly version: number;
  /** Random for each log and part of every checksum, so that no other log's frames pass. */
  readonly salt: number;
  /** Where the header ends, or in a backup with blobs where the frames do. Before version 3, where the compacted part does, in which each key stands once. */
  readonly baseEnd: number;
  /** The name of the codec that encoded the values. */
  readonly codec: string;
  /** The address of the byte at `baseEnd`, or 0 if every byte's address is its position. */
  readonly origin: number;
  /** Whether it may follow segments whose live records were copied into the log. */
  readonly isContinued: boolean;
  /** Whether it is a backup of several files, which has yet to be split again. */
  readonly isJoined?: boolean;
  /** In a backup of a cache that has the option `version`, a hash of that. Otherwise 0. */
  readonly versionTag?: number;
}

/** A header as it was found. */
export interface FoundHeader extends Header {
  readonly bytes: number;
  /** If false, any field may be wrong. */
  readonly intact: boolean;
  /** Whether it was damaged, and its checksum confirms what has been made of it. */
  readonly isMended?: boolean;
}

/** The header of a new segment whose first frame has the address `origin`. Without one, that is its position. */
export function newHeader(
  codec: string,
  origin = 0,
  isContinued = false,
  salt = secretBits(),
): FoundHeader {
  const bytes = NAME_AT + Buffer.byteLength(codec) + ADDRESSING_BYTES + CRC_BYTES;
  const fields = { version: FORMAT_VERSION, salt, baseEnd: bytes, codec, isContinued };
  return { ...fields, origin: Math.max(origin, bytes), bytes, intact: true };
}

/** What a position in the tail of a version 2 log lacks of the address that its records know it by. */
export function legacyShift({ version, origin, baseEnd }: Header): number {
  return version === 2 && origin > 0 ? origin - baseEnd : 0;
}

/** The bytes of a header. */
export function encodeHeader({
  version,
  salt,
  baseEnd,
  codec,
  origin,
  isContinued,
  isJoined,
  versionTag = 0,
}: Header): Buffer {
  const nameEnd = NAME_AT + Buffer.byteLength(codec);
  const crcAt = version === 1 ? nameEnd : nameEnd + ADDRESSING_BYTES;
  const bytes = Buffer.alloc(crcAt + CRC_BYTES);
  MAGIC.copy(bytes);
  bytes.writeUInt16LE(version, VERSION_AT);
  bytes.writeUInt32LE(salt, SALT_AT);
  bytes.writeUIntLE(baseEnd, BASE_END_AT, 6);
  bytes[NAME_LENGTH_AT] = bytes.write(codec, NAME_AT);
  if (version > 1)
    bytes.writeUIntLE(
      (isContinued ? 1 : 0) + (isJoined ? 2 : 0) + versionTag * 2 ** 16,
      bytes.writeDoubleLE(origin, nameEnd),
      6,
    );
  bytes.writeUInt32LE(crc32(bytes.subarray(0, crcAt)), crcAt);
  return bytes;
}

/**
 * Reads the header from the first bytes of the file at `path`. Returns `undefined` if the file ends
 * inside it, and refuses a file that is someone else's or of a newer format.
 */
export function decodeHeader(bytes: Buffer, path: string): FoundHeader | undefined {
  const version = readVersion(bytes, path);
  if (bytes.length < NAME_AT) return undefined;

  const nameEnd = NAME_AT + bytes[NAME_LENGTH_AT];
  const crcAt = version === 1 ? nameEnd : nameEnd + ADDRESSING_BYTES;
  const baseEnd = bytes.readUIntLE(BASE_END_AT, 6);
  const whole = crcAt + CRC_BYTES <= bytes.length;
  // The base starts after the header, so a header that reaches past it has a damaged name length.
  if (!whole && crcAt + CRC_BYTES <= baseEnd) return undefined;
  const isAddressed = whole && version > 1;
  return {
    version,
    salt: saltOf(bytes),
    baseEnd,
    codec: bytes.toString('utf8', NAME_AT, nameEnd),
    origin: isAddressed ? bytes.readDoubleLE(nameEnd) : 0,
    isContinued: whole && version > 2 && (bytes[nameEnd + 8] & 1) === 1,
    isJoined: whole && version > 2 && (bytes[nameEnd + 8] & 2) === 2,
    versionTag: whole && version > 2 ? bytes.readUInt32LE(nameEnd + 10) : 0,
    bytes: Math.min(crcAt + CRC_BYTES, bytes.length),
    intact: whole && bytes.readUInt32LE(crcAt) === crc32(bytes.subarray(0, crcAt)),
  };
}

/** Like `decodeHeader`, for bytes that may be anything. */
export function intactHeader(bytes: Buffer): FoundHeader | undefined {
  try {
    const header = decodeHeader(bytes, '');
    return header?.intact ? header : undefined;
  } catch {
    return undefined;
  }
}

/** The salt in the first bytes of a file, unchecked. */
export function saltOf(bytes: Buffer): number {
  return bytes.readUInt32LE(SALT_AT);
}

function readVersion(bytes: Buffer, path: string): number {
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, bytes.length))) {
    throw refusal(`${path} is not an aof-cache log. Move it away or choose another directory.`);
  }
  const version = bytes.length < SALT_AT ? FORMAT_VERSION : bytes.readUInt16LE(VERSION_AT);
  if (version >= 1 && version <= FORMAT_VERSION) return version;
  throw refusal(
    `${path} has format version ${version}, and this release reads up to version ${FORMAT_VERSION}. ` +
      'Upgrade aof-cache to open it.',
  );
}

function refusal(message: string): CacheError {
  return new CacheError('ERR_CACHE_FORMAT', message);
}
