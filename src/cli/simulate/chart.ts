import { basename } from 'node:path';
import { printable } from '../printable.ts';
import { formatCount } from './figures.ts';
import { CURVE_STYLES, type EvictingPolicy } from './policies.ts';
import type { Simulation } from './replay.ts';
import { describeTrace } from './table.ts';

const WIDTH = 800;
const HEIGHT = 480;
const PLOT = { left: 64, right: 660, top: 80, bottom: 420 };
const LEGEND_LEFT = PLOT.right + 28;
const LEGEND_ROW_HEIGHT = 24;

/** Room for the widest label of a size, `8,388,608`. */
const MIN_LABEL_GAP = 60;
const MAX_NAME_CHARACTERS = 56;

/** The steps that the hit axis may take, in percent. It takes the finest that will do. */
const HIT_STEPS = [1, 2, 5, 10];
const MAX_HIT_STEPS = 10;

// An embedded image cannot see the theme of the page around it, so the chart has its own backdrop.
const BACKDROP = '#ffffff';
const GRID = '#d8dee4';
const INK = '#1f2328';

/** From a value to its place along an axis. */
type Scale = (value: number) => number;

/** An SVG document with a curve of hit ratio over size for each policy. */
export function drawChart(simulation: Simulation): string {
  const { sizes, policies, results } = simulation;
  const title = `Hit ratios for ${shorten(basename(simulation.trace))}`;
  const highest = 100 * Math.max(...results.map(({ hitRatio }) => hitRatio));
  const step = HIT_STEPS.find((each) => each * MAX_HIT_STEPS >= highest) ?? 100;
  const steps = Math.max(1, Math.ceil(highest / step));
  const x = sizeScale(sizes);
  const y: Scale = (percent) => between(PLOT.bottom, PLOT.top, percent / (step * steps));
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="${INK}">`,
    `<title>${escapeXml(title)}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" rx="8" fill="${BACKDROP}"/>`,
    text(PLOT.left, 32, title, 'font-size="16" font-weight="bold"'),
    text(PLOT.left, 54, describeTrace(simulation)),
    ...hitAxis(step, steps, y),
    ...sizeAxis(sizes, x),
    // Backwards, so that the first policy lies on top where curves coincide.
    ...policies.toReversed().map((policy) => {
      const own = results.filter((result) => result.policy === policy);
      return curve(
        policy,
        own.map(({ entries, hitRatio }) => `${x(entries)},${y(100 * hitRatio)}`),
      );
    }),
    ...policies.flatMap(legendRow),
    '</svg>\n',
  ].join('\n');
}

function between(from: number, to: number, share: number): number {
  return Math.round(10 * (from + share * (to - from))) / 10;
}

function sizeScale(sizes: readonly number[]): Scale {
  const span = Math.log(Math.max(...sizes) / sizes[0]);
  return (size) =>
    between(PLOT.left, PLOT.right, span === 0 ? 0.5 : Math.log(size / sizes[0]) / span);
}

function hitAxis(step: number, steps: number, y: Scale): string[] {
  const ticks = Array.from({ length: steps + 1 }, (_, index) => index * step);
  return ticks.flatMap((percent) => [
    `<path d="M${PLOT.left} ${y(percent)}H${PLOT.right}" stroke="${GRID}"/>`,
    text(PLOT.left - 12, y(percent) + 4, `${percent}%`, 'text-anchor="end"'),
  ]);
}

function sizeAxis(sizes: readonly number[], x: Scale): string[] {
  const centred = 'text-anchor="middle"';
  const labelled = [sizes[0]];
  for (const size of sizes) {
    if (x(size) - x(labelled[labelled.length - 1]) >= MIN_LABEL_GAP) labelled.push(size);
  }
  return [
    ...labelled.flatMap((size) => [
      `<path d="M${x(size)} ${PLOT.top}V${PLOT.bottom}" stroke="${GRID}"/>`,
      text(x(size), PLOT.bottom + 22, formatCount(size), centred),
    ]),
    text((PLOT.left + PLOT.right) / 2, PLOT.bottom + 44, 'entries (logarithmic)', centred),
  ];
}

function curve(policy: EvictingPolicy, points: readonly string[], marked = points): string {
  const { colour, marker } = CURVE_STYLES[policy];
  return [
    `<g fill="none" stroke="${colour}" stroke-width="1.8" stroke-linejoin="round">`,
    `<title>${policy}</title>`,
    `<polyline points="${points.join(' ')}"/>`,
    ...marked.map((point) => `<path transform="translate(${point})" d="${marker}"/>`),
    '</g>',
  ].join('');
}

function legendRow(policy: EvictingPolicy, row: number): string[] {
  const y = PLOT.top + 8 + row * LEGEND_ROW_HEIGHT;
  const at = (offset: number): string => `${LEGEND_LEFT + offset},${y}`;
  return [curve(policy, [at(0), at(28)], [at(14)]), text(LEGEND_LEFT + 36, y + 4, policy)];
}

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;
}

function shorten(name: string): string {
  const characters = Array.from(printable(name));
  if (characters.length <= MAX_NAME_CHARACTERS) return characters.join('');
  return `${characters.slice(0, MAX_NAME_CHARACTERS).join('')}…`;
}

function escapeXml(content: string): string {
  // XML has no way at all to write U+FFFE and U+FFFF.
  return content
    .replace(/[\ufffe\uffff]/g, '\ufffd')
    .replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}
