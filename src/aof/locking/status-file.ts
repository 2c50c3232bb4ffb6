// Each shared opener has a status file. It marks the opener as a member, and holds its status.

import { codeOf } from '../../contract/errors.ts';
import { Buffer, fs, join } from '../../runtime/built-ins.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, NO_FOLLOW } from '../platform/paths.ts';
import type { Site } from './site.ts';

const { O_RDWR, O_CREAT, O_EXCL } = fs.constants;

const NAME_AFTER_STEM = /^-([0-9a-f]{16})\.shared$/;

/** Every status is padded to this size, so that one write replaces the last. */
const STATUS_BYTES = 512;

/** This member's own status file. */
export class StatusFile {
  declare private readonly path: string;
  declare private descriptor: number | undefined;

  /** Creates the file and keeps it open. `flags` are added to those that it is opened with. */
  constructor(site: Site, id: string, flags = 0) {
    this.path = statusPath(site, id);
    this.descriptor = fs.openSync(this.path, O_RDWR | O_CREAT | O_EXCL | flags, 0o600);
    try {
      grant(this.path, accessWithin(site.directory));
    } catch (error) {
      // Another opener took it for a dead member's and removed it, which `isInPlace` will show.
      if (codeOf(error) === 'ENOENT') return;
      this.remove();
      throw error;
    }
  }

  get isInPlace(): boolean {
    return this.descriptor !== undefined && fs.existsSync(this.path);
  }

  publish(status: string): void {
    if (this.descriptor !== undefined)
      fs.writeSync(this.descriptor, status.padEnd(STATUS_BYTES), 0);
  }

  remove(): void {
    const descriptor = this.descriptor;
    this.descriptor = undefined;
    if (descriptor !== undefined) fs.closeSync(descriptor);
    discardFile(this.path);
  }
}

/** The path of the status file of the member `id`. */
export function statusPath({ directory, stem }: Site, id: string): string {
  return join(directory, `${stem}-${id}.shared`);
}

/** The ids of all members with a status file at `site`, live or dead. */
export function memberIds({ directory, stem }: Site): string[] {
  return fs.readdirSync(directory).flatMap((name) => {
    const match = name.startsWith(stem) ? NAME_AFTER_STEM.exec(name.slice(stem.length)) : null;
    return match === null ? [] : [match[1]];
  });
}

/** The status of the member `id`. Empty if it has published none, or has left. */
export function readStatus(site: Site, id: string): string {
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(statusPath(site, id), NO_FOLLOW | fs.constants.O_NONBLOCK);
    const bytes = Buffer.alloc(STATUS_BYTES);
    return bytes.toString('utf8', 0, fs.readSync(descriptor, bytes, 0, STATUS_BYTES, 0)).trim();
  } catch {
    return '';
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}
