// Hit ratios change far more with size than with policy, so their curves run close together. Under
// them, a second plot takes the size out: it has each policy's distance from the best at that size.

import { basename } from 'node:path';
import { shortened } from '../printable.ts';
import { gapAxis, hitAxis, sizeAxis, type Axis, type Tick } from './axes.ts';
import { describeTrace, measuresOf, termsOf, type Measure } from './measures.ts';
import { styleOf, type CurveStyle } from './policies.ts';
import type { Simulation } from './replay.ts';

const WIDTH = 960;
const LEFT = 64;
const RIGHT = 820;
const TOP = 100;
const PLOT_HEIGHT = 270;
const COLUMN_GAP = 76;
const ROW_GAP = 72;
const LEGEND_LEFT = RIGHT + 32;
const LEGEND_ROW_HEIGHT = 24;

// Room for the widest label of a size, `8,388,608`, and for a line of text.
const MIN_LABEL_WIDTH = 60;
const MIN_LABEL_HEIGHT = 18;

// An embedded image cannot see the theme of the page around it, so the chart has its own backdrop.
const BACKDROP = '#ffffff';
const GRID = '#d8dee4';
const INK = '#1f2328';

const OPTIMUM_STYLE: CurveStyle = { colour: INK, dashes: '6 4' };
const CENTRED = 'text-anchor="middle"';

interface Series {
  readonly name: string;
  readonly style: CurveStyle;
  /** By size. */
  readonly values: readonly number[];
}

interface Plot {
  readonly title: string;
  readonly axis: Axis;
  readonly series: readonly Series[];
}

type Box = Readonly<Record<'left' | 'right' | 'top' | 'bottom', number>>;

/** An SVG document with a curve of hit ratio over size for each policy, and for the optimum. */
export function drawChart(simulation: Simulation): string {
  const title = `Hit ratios for ${shortened(basename(simulation.trace))}`;
  const columns = measuresOf(simulation).map((measure) => plotsOf(simulation, measure));
  const pitch = (RIGHT - LEFT + COLUMN_GAP) / columns.length;
  const height = TOP + columns[0].length * (PLOT_HEIGHT + ROW_GAP) - 8;
  const axisTitle = `${termsOf(simulation).unit} (logarithmic)`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="${INK}">`,
    `<title>${escapeXml(title)}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="${BACKDROP}"/>`,
    text(LEFT, 32, title, 'font-size="16" font-weight="bold"'),
    text(LEFT, 54, describeTrace(simulation)),
    ...columns.flatMap((plots, column) => {
      const left = LEFT + column * pitch;
      const right = left + pitch - COLUMN_GAP;
      const drawn = plots.flatMap((plot, row) => {
        const top = TOP + row * (PLOT_HEIGHT + ROW_GAP);
        return drawPlot(simulation, plot, { left, right, top, bottom: top + PLOT_HEIGHT });
      });
      return [...drawn, text((left + right) / 2, height - 20, axisTitle, CENTRED)];
    }),
    ...columns[0][0].series.flatMap(legendRow),
    '</svg>\n',
  ].join('\n');
}

function plotsOf(simulation: Simulation, { of, ratios, optimum }: Measure): Plot[] {
  const { policies } = simulation;
  const seriesOf = (rows: readonly (readonly number[])[]): Series[] =>
    policies.map((name, column) => ({
      name: shortened(name),
      style: styleOf(name, column),
      values: rows.map((row) => row[column]),
    }));
  const percents = ratios.map((row) => row.map((ratio) => 100 * ratio));
  const values = optimum.map((ratio) => 100 * ratio);
  const hits = {
    title: `Hits in percent of ${of}`,
    axis: hitAxis([...percents.flat(), ...values]),
    series: [
      { name: termsOf(simulation).optimum, style: OPTIMUM_STYLE, values },
      ...seriesOf(percents),
    ],
  };
  if (policies.length === 1) return [hits];
  const gaps = percents.map((row) => row.map((percent) => Math.max(...row) - percent));
  const title = 'Points behind the best policy (square-root scale)';
  return [hits, { title, axis: gapAxis(gaps.flat()), series: seriesOf(gaps) }];
}

function drawPlot(simulation: Simulation, { title, axis, series }: Plot, box: Box): string[] {
  const { left, right, top, bottom } = box;
  const { sizes } = simulation;
  const across = sizeAxis(sizes, termsOf(simulation).formatSize);
  const x = (size: number): number => between(left, right, across.share(size));
  const y = (value: number): number => between(bottom, top, axis.share(value));
  return [
    text(left, top - 16, title, 'font-weight="bold"'),
    ...spaced(axis.ticks, y, MIN_LABEL_HEIGHT).flatMap(({ value, label }) => [
      `<path d="M${left} ${y(value)}H${right}" stroke="${GRID}"/>`,
      text(left - 12, y(value) + 4, label, 'text-anchor="end"'),
    ]),
    ...spaced(across.ticks, x, MIN_LABEL_WIDTH).flatMap(({ value, label }) => [
      `<path d="M${x(value)} ${top}V${bottom}" stroke="${GRID}"/>`,
      text(x(value), bottom + 22, label, CENTRED),
    ]),
    // Backwards, so that the first policy lies on top where curves coincide.
    ...series.toReversed().map((each) => {
      const points = each.values.map((value, index) => `${x(sizes[index])},${y(value)}`);
      // Without markers, a curve of one point would not show.
      const level = [left, right].map((end) => `${end},${y(each.values[0])}`);
      return curve(each, points.length === 1 && !each.style.marker ? level : points);
    }),
  ];
}

function between(from: number, to: number, share: number): number {
  return Math.round(10 * (from + share * (to - from))) / 10;
}

/** Those of `ticks` that have room for their labels. */
function spaced(ticks: readonly Tick[], place: (value: number) => number, room: number): Tick[] {
  const kept: Tick[] = [];
  for (const tick of ticks) {
    const at = place(tick.value);
    if (kept.every(({ value }) => Math.abs(place(value) - at) >= room)) kept.push(tick);
  }
  return kept;
}

function curve({ name, style }: Series, points: readonly string[], marked = points): string {
  const { colour, marker, dashes = 'none' } = style;
  return [
    `<g fill="none" stroke="${colour}" stroke-width="1.8" stroke-linejoin="round" stroke-dasharray="${dashes}">`,
    `<title>${escapeXml(name)}</title>`,
    `<polyline points="${points.join(' ')}"/>`,
    ...(marker ? marked.map((at) => `<path transform="translate(${at})" d="${marker}"/>`) : []),
    '</g>',
  ].join('');
}

function legendRow(series: Series, row: number): string[] {
  const y = TOP + 8 + row * LEGEND_ROW_HEIGHT;
  const at = (offset: number): string => `${LEGEND_LEFT + offset},${y}`;
  return [curve(series, [at(0), at(28)], [at(14)]), text(LEGEND_LEFT + 36, y + 4, series.name)];
}

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;
}

function escapeXml(content: string): string {
  // XML has no way at all to write U+FFFE and U+FFFF.
  return content
    .replace(/[\ufffe\uffff]/g, '\ufffd')
    .replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}
