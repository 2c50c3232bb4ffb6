import type { Details, EntryIndex } from '../entries/entry-index.ts';

/** The tags of each slot, and the slots of each tag. Created when the first entry has a tag. */
export class TagIndex implements EntryIndex<unknown> {
  readonly #tags = new Map<number, readonly string[]>();
  readonly #slots = new Map<string, Set<number>>();

  tagsOf(slot: number): readonly string[] | undefined {
    return this.#tags.get(slot);
  }

  slotsOf(tag: string): Iterable<number> {
    return this.#slots.get(tag) ?? [];
  }

  onPut(slot: number, _key: unknown, _isNew: boolean, { tags }: Details): void {
    this.onRemove(slot);
    if (tags === undefined) return;
    this.#tags.set(slot, tags);
    for (const tag of tags) this.#slots.set(tag, (this.#slots.get(tag) ?? new Set()).add(slot));
  }

  onRemove(slot: number): void {
    const tags = this.#tags.get(slot);
    if (tags === undefined) return;
    for (const tag of tags) {
      const slots = this.#slots.get(tag);
      slots?.delete(slot);
      if (slots?.size === 0) this.#slots.delete(tag);
    }
    this.#tags.delete(slot);
  }

  onClear(): void {
    this.#tags.clear();
    this.#slots.clear();
  }
}
