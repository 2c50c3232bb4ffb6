// How a `Put` holds its value, where that is not simply as the codec encoded it.
//
//   bits u8 | length | blob: id f64, file length f64, block length varint | stream: meta length varint
//
// The length is a varint, or for a blob a float. The form stands just before the key, whose type
// never has the top bit set.

import { varintBytes, writeVarint } from './varint.ts';

/** The bits of a form's first byte. */
export const FormBit = {
  deflated: 1,
  raw: 2,
  stream: 4,
  blob: 8,
  /** A checksum of the cost, tags, form and key follows the key. */
  checked: 16,
  /** The entry is never evicted. With only these two bits, the form has no fields. */
  pinned: 32,
  present: 0x80,
} as const;

/** The bits that a {@link Form} stands for. */
export const FORM_FIELDS = FormBit.deflated | FormBit.raw | FormBit.stream | FormBit.blob;

/** What MessagePack puts before a long `Buffer`. */
const BINARY_HEADER_BYTES = 5;

/** The file of a large value. */
export interface BlobRef {
  readonly id: number;
  readonly fileBytes: number;
}

/** The form of one value. */
export interface Form {
  /** Whether the contents, or any blocks of the blob, are deflated. */
  readonly isDeflated: boolean;
  /** Whether the contents are the bytes of a `Buffer`, and no codec's. */
  readonly isRaw: boolean;
  /** Whether it came as a stream. It is then raw. */
  readonly isStream: boolean;
  /** Of the contents, once they are inflated. */
  readonly length: number;
  /** The record's value starts with so many bytes of a stream's encoded `meta`. Unless they are in a blob, the contents follow. */
  readonly metaBytes: number;
  readonly blob: (BlobRef & { readonly blockBytes: number }) | undefined;
}

/** The form of `length` bytes that are stored as the codec encoded them, to be varied. */
export function plainForm(length: number): Form {
  return {
    isDeflated: false,
    isRaw: false,
    isStream: false,
    length,
    metaBytes: 0,
    blob: undefined,
  };
}

/** What a value of `form` counts towards `maxBytes`: as much as if it were stored plainly. */
export function encodedBytesOf({ length, metaBytes, isRaw, isStream }: Form): number {
  return length + metaBytes + (isRaw && !isStream ? BINARY_HEADER_BYTES : 0);
}

/** The length of the fields of `form`. */
export function formBytes({ length, blob, isStream, metaBytes }: Form): number {
  return (
    (blob ? 24 + varintBytes(blob.blockBytes) : varintBytes(length)) +
    (isStream ? varintBytes(metaBytes) : 0)
  );
}

/** Writes the first byte, with any of the bits `checked` and `pinned` in `marks`, and the fields, and returns the offset after them. */
export function writeForm(
  bytes: Buffer,
  at: number,
  form: Form | undefined,
  marks: number,
): number {
  bytes[at++] =
    FormBit.present |
    marks |
    (form?.isDeflated ? FormBit.deflated : 0) |
    (form?.isRaw ? FormBit.raw : 0) |
    (form?.isStream ? FormBit.stream : 0) |
    (form?.blob ? FormBit.blob : 0);
  if (form === undefined) return at;
  const { length, blob } = form;
  for (const number of blob ? [length, blob.id, blob.fileBytes] : [])
    at = bytes.writeDoubleLE(number, at);
  at = writeVarint(bytes, at, blob ? blob.blockBytes : length);
  return form.isStream ? writeVarint(bytes, at, form.metaBytes) : at;
}
