import { statfsSync } from 'node:fs';
import { arch, availableParallelism, cpus, platform, tmpdir } from 'node:os';

/** What Linux's `statfs` reports for tmpfs. */
const TMPFS_MAGIC = 0x01021994;

export function describeMachine() {
  const processor = `${availableParallelism()} × ${cpus()[0]?.model ?? 'unknown CPU'}`;
  return `Node ${process.version}, ${platform()} ${arch()}, ${processor}`;
}

/** There a sync costs nothing, which would make the durable workloads meaningless. */
export function scratchIsInMemory() {
  return statfsSync(tmpdir()).type === TMPFS_MAGIC;
}
