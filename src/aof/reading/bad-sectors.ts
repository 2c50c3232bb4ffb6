import { codeOf } from '../../contract/errors.ts';
import type { File } from '../platform/system.ts';

const PAGE_BYTES = 4096;

/**
 * Reads like `source`, but gives zeros for a page that the disk cannot read, so that a pass over the
 * log treats it as damage. Otherwise one bad sector would block every compaction and every open.
 */
export function readAroundBadSectors(source: Pick<File, 'read'>): Pick<File, 'read'> {
  const attempt: File['read'] = (...args) => {
    try {
      return source.read(...args);
    } catch (error) {
      if (codeOf(error) !== 'EIO') throw error;
      return -1;
    }
  };
  return {
    read(into, offset, length, position) {
      const inPage = Math.min(length, PAGE_BYTES - (position % PAGE_BYTES));
      let count = attempt(into, offset, length, position);
      if (count < 0) count = attempt(into, offset, inPage, position);
      if (count >= 0) return count;
      // If the header cannot be read either, the whole disk is away, and nothing may be given up.
      source.read(new Uint8Array(1), 0, 1, 0);
      count = attempt(into, offset, inPage, position);
      if (count >= 0) return count;
      into.fill(0, offset, offset + inPage);
      return inPage;
    },
  };
}
