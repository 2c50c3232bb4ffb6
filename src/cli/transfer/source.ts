// The input of an import, which is read twice: once to check it, and once to store it.

import { randomUUID } from 'node:crypto';
import { open, rm, writeFile, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ioError } from '../../contract/errors.ts';

/** Even, so that no unit of UTF-16 spans two chunks. */
const CHUNK_BYTES = 256 * 1024;

/** Bytes that can be read more than once. */
export interface Source {
  readonly file: FileHandle;
  /** Fixed at the start, so that nothing appended later is stored unchecked. */
  readonly size: number;
}

/** Opens the file at `path`, or for `-` standard input. What cannot be read twice is copied. */
export async function openSource(path: string): Promise<Source> {
  let file: FileHandle | undefined;
  try {
    if (path === '-') return await spool(process.stdin);
    file = await open(path);
    const stats = await file.stat();
    return stats.isFile() ? { file, size: stats.size } : await spool(file.createReadStream());
  } catch (error) {
    await file?.close();
    throw ioError(`read ${path === '-' ? 'standard input' : path}`, error);
  }
}

/** The bytes of `source` from the start. `onRead` is told how many have been read. */
export async function* readChunks(
  { file, size }: Source,
  onRead: (bytes: number) => void,
): AsyncIterable<Buffer> {
  for (let position = 0; position < size; position += CHUNK_BYTES) {
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - position));
    const { bytesRead } = await file.read(chunk, 0, chunk.length, position);
    if (bytesRead < chunk.length) throw new Error('The file shrank while it was being read.');
    yield chunk;
    onRead(position + bytesRead);
  }
}

async function spool(stream: AsyncIterable<Buffer>): Promise<Source> {
  const path = join(tmpdir(), `aof-cache-${randomUUID()}`);
  const file = await open(path, 'wx+', 0o600);
  try {
    // Without a name, the copy goes away however the process ends.
    await rm(path);
    await writeFile(file, stream);
    return { file, size: (await file.stat()).size };
  } catch (error) {
    await file.close();
    throw error;
  }
}
