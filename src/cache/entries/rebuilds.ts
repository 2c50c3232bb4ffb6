import { Column, type Rebuild } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';

/**
 * Where the pages of a checkpoint come from if they cannot be read. A page that is still only in
 * the log has not changed since it was saved, so a replay of the log up to there has the same.
 */
export class Rebuilds {
  /** The same part of the replayed entries. The first call replays the log. */
  readonly replayed: () => Image;

  constructor(replayed: () => Image) {
    this.replayed = replayed;
  }

  part(name: string): Rebuilds {
    return new Rebuilds(() => (this.replayed()[name] as Image | undefined) ?? {});
  }

  of(name: string): Rebuild {
    return (page, into) => {
      const column = this.replayed()[name];
      if (column instanceof Column) column.copyPage(page, into);
    };
  }
}
