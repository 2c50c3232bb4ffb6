import { SUBJECT } from './stores.mjs';

const NAME_WIDTH = 24;

/** The numbers of rounds are odd, so the median is a sample. */
const median = (samples) => samples.toSorted((a, b) => a - b)[samples.length >> 1];

function formatRow({ name, samples }, unit) {
  const figures = [median(samples), Math.min(...samples), Math.max(...samples)];
  const [middle, min, max] = figures.map((each) => Math.round(each).toLocaleString('en-US'));
  return `  ${name.padEnd(NAME_WIDTH)} ${middle.padStart(8)} ${unit}  (${min} to ${max})`;
}

/** Each contender's time per call, and the subject's over the best peer's. */
export function formatRace(title, rows) {
  const medians = (isSubject) =>
    rows.filter(({ name }) => (name === SUBJECT) === isSubject).map((row) => median(row.samples));
  const ratio = medians(true)[0] / Math.min(...medians(false));
  const summary = `  ${SUBJECT} takes ${ratio.toFixed(2)} times as long as the best peer.`;
  return [title, ...rows.map((row) => formatRow(row, 'ns')), summary].join('\n');
}

/** Like `formatRace`, for all processes together, and with the longest write of any. */
export function formatMix(title, rows) {
  const times = rows.map(({ name, samples }) => ({ name, samples: samples.map(({ ns }) => ns) }));
  const longest = rows.map(({ name, samples }) => {
    return `${name} ${Math.max(...samples.map(({ longestMs }) => longestMs)).toFixed(1)} ms`;
  });
  return `${formatRace(title, times)}\n  The longest write, with its wait for the lock: ${longest.join(', ')}.`;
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
