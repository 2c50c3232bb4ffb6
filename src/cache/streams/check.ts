import { type BlobReader, BLOCK_HEADER_BYTES, LostBlob } from '../../aof/blobs/blocks.ts';
import { USUAL_THRESHOLDS } from '../../aof/thresholds.ts';
import { ioError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { BlobDamage } from '../../contract/tier-access.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { runLater } from '../../runtime/task.ts';
import type { Store } from '../engine/store.ts';

/** Reads every block of every blob of `store`, which must be a view. */
export async function checkBlobs<K extends Key, V>(
  store: Store<K, V>,
  onProgress: (done: number, total: number) => void,
): Promise<BlobDamage[]> {
  const { engine, entries } = store;
  const { stored } = entries;
  const log = stored?.log;
  if (stored === undefined || log === undefined) return [];
  const memory = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + USUAL_THRESHOLDS.blockBytes);
  const found: BlobDamage[] = [];
  let done = 0;
  for (const blob of engine.retrying(() => stored.blobs.live())) {
    let reader: BlobReader | undefined;
    try {
      for (reader = log.openBlob(blob); !reader.isAtEnd;) {
        const block = await runLater(reader.nextBlock(memory));
        onProgress((done += block.length), stored.blobs.bytes);
      }
    } catch (error) {
      if (!(error instanceof LostBlob)) throw ioError('read a large value', error);
      const { path, offset } = error;
      // A writer may have removed the entry since.
      if (offset === undefined && log.isOutdated()) continue;
      found.push({
        key: engine.retrying(() => entries.keyAt(blob.slot)),
        path,
        offset,
        bytes: blob.fileBytes,
      });
    } finally {
      await reader?.close();
    }
  }
  return found;
}
