import { SUBJECT } from './rounds.mjs';

const NAME_WIDTH = 24;

/** The numbers of rounds are odd, so the median is a sample. */
const median = (samples) => samples.toSorted((a, b) => a - b)[samples.length >> 1];

function formatRow({ name, samples }, unit) {
  const figures = [median(samples), Math.min(...samples), Math.max(...samples)];
  const [middle, min, max] = figures.map((each) => Math.round(each).toLocaleString('en-US'));
  return `  ${name.padEnd(NAME_WIDTH)} ${middle.padStart(8)} ${unit}  (${min} to ${max})`;
}

/** Each contender's time per call, and the subject's over the best peer's. */
export function formatRace({ title, isTarget }, rows) {
  const medians = (isSubject) =>
    rows.filter(({ name }) => (name === SUBJECT) === isSubject).map((row) => median(row.samples));
  const ratio = medians(true)[0] / Math.min(...medians(false));
  const verdict = isTarget ? `At least as fast: ${ratio <= 1 ? 'yes' : 'no'}.` : 'For information.';
  const summary = `  ${SUBJECT} takes ${ratio.toFixed(2)} times as long as the best peer. ${verdict}`;
  return [title, ...rows.map((row) => formatRow(row, 'ns')), summary].join('\n');
}

/** The takeover times, against their aim. */
export function formatTakeover(samples, aimMs) {
  return [
    "takeover, from the owner's SIGKILL until a client's get answers",
    formatRow({ name: SUBJECT, samples }, 'ms'),
    `  Under ${aimMs} ms: ${median(samples) < aimMs ? 'yes' : 'no'}.`,
  ].join('\n');
}

/** The delays of invalidations, which come in microseconds. */
export function formatInvalidations(samples) {
  const p99 = samples.toSorted((a, b) => a - b)[Math.floor(samples.length * 0.99)];
  return [
    "invalidation through Redis, from one node's set until another has dropped its copy",
    formatRow({ name: SUBJECT, samples }, 'µs'),
    `  99th percentile: ${Math.round(p99).toLocaleString('en-US')} µs.`,
  ].join('\n');
}
