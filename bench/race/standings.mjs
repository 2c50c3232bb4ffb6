import { contenders } from './contenders.mjs';

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function summarize(name, outcomes, { subject, peer, field = 'value' }) {
  const role = { [subject]: 'subject', [peer]: 'peer' }[name] ?? contenders[name].role;
  const unfinished = outcomes.find(({ value }) => value === undefined);
  if (unfinished) return { name, role, ...unfinished };

  const samples = outcomes.map((outcome) => outcome[field]);
  if (samples.includes(undefined)) return { name, role, skipped: 'this system does not tell' };
  const compactions = outcomes.flatMap((outcome) => outcome.compactions ?? []);
  return {
    name,
    role,
    median: median(samples),
    min: Math.min(...samples),
    max: Math.max(...samples),
    samples,
    compactions: compactions.length > 0 ? median(compactions) : undefined,
  };
}

function judge(rows, target) {
  const subject = rows.find(({ role }) => role === 'subject');
  const [figure, most] = target.ratio
    ? [subject.ratio, target.ratio]
    : [subject.median, target.amount];
  if (figure === undefined) return 'undecided';
  return figure <= most ? 'met' : 'missed';
}

/** Turns a workload's outcomes into medians, ratios to the best peer, and a verdict. */
export function computeStandings(outcomes, figure) {
  const rows = Array.from(outcomes, ([name, ofOne]) => summarize(name, ofOne, figure));
  const finishers = rows.filter((row) => row.median !== undefined);
  const [best] = finishers.filter((row) => row.role === 'peer').sort((a, b) => a.median - b.median);
  // Round by round, since a slow spell of the machine slows both of a pair.
  for (const row of best ? finishers : []) {
    row.ratios = row.samples.map((sample, round) => sample / best.samples[round]);
    row.ratio = median(row.ratios);
  }
  return { rows, bestPeer: best?.name, verdict: figure.target && judge(rows, figure.target) };
}
