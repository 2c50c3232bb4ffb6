// The ways in which a log is damaged on purpose.

import {
  checkFrame,
  FRAME_HEADER_BYTES,
  frameLength,
  sealFrame,
} from '../../src/aof/format/frame.ts';
import { decodeHeader } from '../../src/aof/format/header.ts';
import { RecordReader } from '../../src/aof/format/record-reader.ts';
import { CHECKPOINT_SIGNATURE, Kind } from '../../src/aof/format/record.ts';
import { messagePack } from '../../src/codec/message-pack.ts';

/** A checkpoint is believed on its checksums, since checking it against the records is a replay. */
const SHORTCUTS = new Set([Kind.Page, Kind.Checkpoint]);

/** Large numbers as a frame, a record and MessagePack spell them. */
const HUGE_LENGTHS = [
  [0xff, 0xff, 0xff, 0xff],
  [0xff, 0xff, 0xff, 0x7f],
  [0xff, 0xff, 0xff, 0xff, 0x07],
  [0x80, 0x80, 0x80, 0x04],
  [0xff, 0xff, 0x07],
  ...[0xc6, 0xc9, 0xdb, 0xdd, 0xdf].map((type) => [type, 0x7f, 0xff, 0xff, 0xff]),
];

/** The highest slot that a record may name. It takes seconds to replay, so it is tried rarely. */
const LAST_SLOT = [0xff, 0xff, 0xff, 0x0f];

const hugeLength = (random) => (random.chance(0.01) ? LAST_SLOT : random.pick(HUGE_LENGTHS));

/** Each changes `bytes` at `at`, over `length` bytes if it takes a range. */
const OVERWRITES = {
  flip: (bytes, at, _, random) => (bytes[at] ^= 1 << random.below(8)),
  zeros: (bytes, at, length) => bytes.subarray(at, at + length).fill(0),
  junk: (bytes, at, length, random) => random.bytes(length).copy(bytes, at),
  'huge length': (bytes, at, _, random) => Buffer.from(hugeLength(random)).copy(bytes, at),
  duplicate(bytes, at, length, random) {
    const from = random.below(bytes.length);
    bytes.copy(bytes, at, from, from + length);
  },
  swap(bytes, at, length, random) {
    const other = random.below(bytes.length);
    const saved = Buffer.from(bytes.subarray(at, at + length));
    bytes.copy(bytes, at, other, other + length);
    saved.copy(bytes, other);
  },
};

/** Each returns bytes of another length. */
const RESIZES = {
  truncate: (bytes, at) => bytes.subarray(0, at),
  repeat: (bytes, at, length) =>
    Buffer.concat([bytes.subarray(0, at + length), bytes.subarray(at)]),
  excise: (bytes, at, length) =>
    Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + length)]),
};

/** Has `mutation` damage one of the files of `log`. The result has a damaged copy as its `log`. */
export function inOneSegment(mutation, log, random) {
  const [name, bytes] = random.pick([...log]);
  const mutated = mutation(bytes, random);
  return mutated && { ...mutated, log: new Map(log).set(name, mutated.bytes) };
}

/** A copy of `log` that lacks one of its files. */
export function loseSegment(log, random) {
  const lost = random.pick([...log.keys()]);
  return { log: new Map([...log].filter(([name]) => name !== lost)), kinds: ['lost segment'] };
}

/** A damaged copy of the segment `log`, and the kinds of damage done. */
export function mutate(log, random) {
  const { frames } = layoutOf(log);
  let bytes = Buffer.from(log);
  const kinds = someOf([...Object.keys(OVERWRITES), ...Object.keys(RESIZES)], random);
  for (const kind of kinds) {
    const frame = random.pick(frames);
    const isAimed = frame !== undefined && random.chance(0.4);
    const aim = isAimed ? frame.at + random.below(FRAME_HEADER_BYTES) : random.below(log.length);
    const range = [Math.min(aim, bytes.length), random.between(1, random.pick([4, 64, 4096]))];
    if (kind in RESIZES) bytes = RESIZES[kind](bytes, ...range);
    else OVERWRITES[kind](bytes, ...range, random);
  }
  return { bytes, kinds };
}

/**
 * Like `mutate`, within one frame of a checkpoint, which `target` names. Returns
 * `undefined` if the log has none.
 */
export function mutateShortcut(log, random) {
  const byTarget = new Map();
  const { frames, header } = layoutOf(log);
  const targets = targetsOf(log, frames, header);
  for (const [frame, target] of targets)
    byTarget.set(target, [...(byTarget.get(target) ?? []), frame]);
  if (byTarget.size === 0) return undefined;
  const target = random.pick([...byTarget.keys()]);
  const {
    at,
    header: { length },
  } = random.pick(byTarget.get(target));
  const bytes = Buffer.from(log);
  const kind = random.pick(Object.keys(OVERWRITES));
  OVERWRITES[kind](
    bytes.subarray(at, at + length),
    random.below(length),
    random.between(1, 64),
    random,
  );
  return { bytes, kinds: [kind], target };
}

/** The frames that are only shortcuts, each with what it is. */
function targetsOf(log, frames, { origin, baseEnd }) {
  const shortcuts = frames.filter(({ records: [first] }) => SHORTCUTS.has(first?.kind));
  const directories = new Set();
  const collect = (part) =>
    part?.parts?.forEach((address) => directories.add(address)) ??
    (part?.constructor === Object && Object.values(part).forEach(collect));
  for (const {
    records: [{ kind, start, end }],
  } of shortcuts) {
    if (kind !== Kind.Checkpoint) continue;
    const from = log.indexOf(CHECKPOINT_SIGNATURE, start) + CHECKPOINT_SIGNATURE.length;
    collect(messagePack.decode(log.subarray(from, end)));
  }
  const nameOf = ({ at, records: [{ kind }] }) => {
    if (kind === Kind.Checkpoint) return 'root';

    return directories.has(at - baseEnd + origin) ? 'page of addresses' : 'page';
  };
  return shortcuts.map((frame) => [frame, nameOf(frame)]);
}

/** Like `mutate`, inside frames whose checksums are then made valid, as a faulty writer would. */
export function mutateRecords(log, random) {
  const { salt, frames } = layoutOf(log);
  const bytes = Buffer.from(log);
  const kinds = someOf(Object.keys(OVERWRITES), random);
  const withRecords = frames.filter(({ records: [first] }) => first && !SHORTCUTS.has(first.kind));
  if (withRecords.length === 0) return undefined;
  for (const kind of kinds) {
    const { at, address, header, records } = random.pick(withRecords);
    const { start, end } = random.pick(records);
    // A record's own fields lie in its first bytes.
    const aim = random.below(random.chance(0.5) ? Math.min(8, end - start) : end - start);
    const rest = bytes.subarray(start, at + header.length);
    OVERWRITES[kind](rest, aim, random.between(1, random.pick([1, 4, 32])), random);
    const lie = { synced: random.below(2 ** 48), flags: random.below(4) };
    sealFrame(bytes, at, address, salt, random.chance(0.1) ? { ...header, ...lie } : header);
  }
  return { bytes, kinds: kinds.map((kind) => `resealed ${kind}`) };
}

function someOf(kinds, random) {
  return Array.from({ length: random.pick([1, 1, 2, 4]) }, () => random.pick(kinds));
}

function layoutOf(log) {
  const fileHeader = decodeHeader(log, 'the sample');
  const { salt, bytes: firstFrame } = fileHeader;
  const reader = new RecordReader();
  const frames = [];
  for (let at = firstFrame; at < log.length; at += frames.at(-1).header.length) {
    const address = at - firstFrame + fileHeader.origin;
    const header = checkFrame(log, at, frameLength(log, at, address, salt), salt);
    const records = [];
    reader.reset(log, at + FRAME_HEADER_BYTES, at + header.length);
    while (reader.next()) records.push({ kind: reader.kind, start: reader.start, end: reader.end });
    frames.push({ at, address, header, records });
  }
  return { salt, frames, header: fileHeader };
}
