import { contenders } from './contenders.mjs';

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function summarize(name, outcomes) {
  const { role } = contenders[name];
  const unfinished = outcomes.find(({ value }) => value === undefined);
  if (unfinished) return { name, role, ...unfinished };

  const samples = outcomes.map(({ value }) => value);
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
  const rival = rows.find(({ name }) => name === target.below);
  if (subject.ratio === undefined || (rival && rival.median === undefined)) return 'undecided';
  const beatsRival = !rival || subject.median < rival.median;
  return subject.ratio <= target.ratio && beatsRival ? 'met' : 'missed';
}

/** Turns a workload's outcomes into medians, ratios to the best peer, and a verdict. */
export function computeStandings(outcomes, target) {
  const rows = Array.from(outcomes, ([name, ofOne]) => summarize(name, ofOne));
  const finishers = rows.filter((row) => row.median !== undefined);
  const [best] = finishers.filter((row) => row.role === 'peer').sort((a, b) => a.median - b.median);
  if (best) for (const row of finishers) row.ratio = row.median / best.median;
  return { rows, bestPeer: best?.name, verdict: judge(rows, target) };
}
