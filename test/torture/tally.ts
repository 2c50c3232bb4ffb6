/** Counts of what a part of the torture did, in named groups. */
export class Tally {
  constructor(groups = {}) {
    this.groups = groups;
  }

  add(group, name, count = 1) {
    const counts = (this.groups[group] ??= {});
    counts[name] = (counts[name] ?? 0) + count;
    return this;
  }

  total(group) {
    return Object.values(this.groups[group] ?? {}).reduce((sum, count) => sum + count, 0);
  }

  toString() {
    const lines = Object.entries(this.groups).map(([group, counts]) => {
      const parts = Object.entries(counts).sort(([, a], [, b]) => b - a);
      return `  ${group} (${this.total(group)}): ${parts.map((part) => part.join(' ')).join(', ')}`;
    });
    return lines.sort().join('\n');
  }
}
