/**
 * State that exists twice: as the running system sees it, and as the disk holds it. The changes
 * that separate the two wait in `unsynced`, oldest first.
 */
export class Journaled {
  live;
  durable;
  unsynced = [];
  #changes = 0;

  /** `state` has `apply(change)` and `copy()`. */
  constructor(state) {
    this.live = state;
    this.durable = state.copy();
  }

  change(change) {
    change.number = this.#changes++;
    this.live.apply(change);
    this.unsynced.push(change);
  }

  /** Returns a function that makes the changes so far durable, and none that follow. */
  beginSync(covers = () => true) {
    const end = this.#changes;
    const isSynced = (change) => change.number < end && covers(change);
    return () => {
      for (const change of this.unsynced) if (isSynced(change)) this.durable.apply(change);
      this.unsynced = this.unsynced.filter((change) => !isSynced(change));
    };
  }

  /** What the disk would hold if only the unsynced changes that pass `survives` reached it. */
  stateWith(survives) {
    const state = this.durable.copy();
    this.unsynced.forEach((change, i) => survives(change, i) && state.apply(change));
    return state;
  }

  /** Makes `other` an independent copy of this, and returns it. */
  copyTo(other) {
    other.live = this.live.copy();
    other.durable = this.durable.copy();
    other.unsynced = [...this.unsynced];
    other.#changes = this.#changes;
    return other;
  }
}
