// Which kernel this is, and whether every opener of a directory is sure to share it.

import { crc32, fs } from '../../runtime/built-ins.ts';
import { once, succeeds } from '../../runtime/calls.ts';
import { hasProc } from '../platform/paths.ts';

/** The types that `statfs` gives for file systems which other kernels, or other mounts, may change. */
const REMOTE_TYPES = new Set(
  Object.values({
    nfs: 0x6969,
    smb: 0x517b,
    cifs: 0xff534d42,
    smb2: 0xfe534d42,
    fuse: 0x65735546,
    plan9: 0x01021997,
    ceph: 0x00c36400,
    openafs: 0x5346414f,
    kafs: 0x6b414653,
    lustre: 0x0bd00bd0,
    gpfs: 0x47504653,
    beegfs: 0x19830326,
    gfs2: 0x01161970,
    ocfs2: 0x7461636f,
    virtualbox: 0x786f4256,
    parallels: 0x7c7c6673,
  }),
);

/** Eight digits each for this start of the machine and this network namespace, if they are known. */
export const hostIds = once((): { boot: string; namespace: string } | undefined => {
  try {
    if (!hasProc()) return undefined;
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1');
    // The numbers of namespaces are the same on every machine.
    const namespace = boot + fs.readlinkSync('/proc/self/ns/net');
    return { boot: hex(crc32(boot)), namespace: hex(crc32(namespace)) };
  } catch {
    return undefined;
  }
});

/** Whether an opener of `directory` may be beyond the reach of this one's sockets. */
export function mayHaveRemoteOpeners(directory: string): boolean {
  // gVisor has a /proc without a boot id, and keeps each sandbox's sockets to itself.
  if (hasProc() && hostIds() === undefined) return true;
  let type = 0;
  succeeds(
    () => (type = Number(BigInt.asUintN(32, fs.statfsSync(directory, { bigint: true }).type))),
  );
  return REMOTE_TYPES.has(type);
}

/** 32 bits as eight digits. */
export function hex(bits: number): string {
  return bits.toString(16).padStart(8, '0');
}
