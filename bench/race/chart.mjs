import { describeRun, describeSize, formatAmount, formatRatio } from './labels.mjs';

const COLUMNS = 2;
const MARGIN = 20;
const HEADER_HEIGHT = 76;
const PANEL_WIDTH = 440;
const PANEL_HEADER_HEIGHT = 44;
const PANEL_GAP = 24;
const ROW_HEIGHT = 20;
const BAR_HEIGHT = 13;
const BAR_LEFT = 124;
const BAR_MAX_WIDTH = 200;

// An embedded image cannot see the theme of the page around it, so the chart brings its own
// backdrop instead of guessing at a text colour.
const BACKDROP = '#ffffff';
const BORDER = '#d0d7de';
const INK = '#1f2328';
const FAINT_INK = '#59636e';
const BAR_COLOURS = { subject: '#0b62d6', extra: '#8dbcf5', peer: '#7d8690', floor: '#d3d8de' };

const escape = (content) => content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

function text(x, y, content, { size = 12, fill = INK, bold = false, anchor = 'start' } = {}) {
  const font = `font-size="${size}" font-weight="${bold ? 'bold' : 'normal'}" fill="${fill}"`;
  return `<text x="${x}" y="${y}" ${font} text-anchor="${anchor}">${escape(content)}</text>`;
}

function bar(row, top, { unit, longest }) {
  const baseline = top + BAR_HEIGHT - 2;
  const bold = row.role === 'subject';
  const name = text(BAR_LEFT - 8, baseline, row.name, { anchor: 'end', bold });
  if (row.median === undefined) {
    return [
      name,
      text(BAR_LEFT, baseline, row.skipped ? 'skipped' : 'failed', { fill: FAINT_INK }),
    ];
  }
  const width = Math.max(1, Math.round((row.median / longest) * BAR_MAX_WIDTH));
  const ratio = row.ratio === undefined ? '' : ` (${formatRatio(row.ratio)})`;
  const fill = BAR_COLOURS[row.role];
  return [
    name,
    `<rect x="${BAR_LEFT}" y="${top}" width="${width}" height="${BAR_HEIGHT}" fill="${fill}"/>`,
    text(BAR_LEFT + width + 6, baseline, formatAmount(row.median, unit) + ratio, { bold }),
  ];
}

/** Each panel has its own linear scale from zero: the workloads lie orders of magnitude apart. */
function panel(result, left, top) {
  const scale = { unit: result.unit, longest: Math.max(...result.rows.map((r) => r.median ?? 0)) };
  const faint = { size: 11, fill: FAINT_INK };
  const rowTop = (index) => PANEL_HEADER_HEIGHT + index * ROW_HEIGHT;
  return [
    `<g transform="translate(${left} ${top})">`,
    text(0, 14, result.title, { size: 14, bold: true }),
    text(0, 31, describeSize(result.size), faint),
    ...result.rows.flatMap((row, index) => bar(row, rowTop(index), scale)),
    '</g>',
  ];
}

const panelHeight = ({ rows }) => PANEL_HEADER_HEIGHT + rows.length * ROW_HEIGHT;

export function drawChart(race) {
  const panels = [];
  let top = HEADER_HEIGHT;
  for (let first = 0; first < race.results.length; first += COLUMNS) {
    const sideBySide = race.results.slice(first, first + COLUMNS);
    sideBySide.forEach((result, column) => {
      panels.push(...panel(result, MARGIN + column * (PANEL_WIDTH + PANEL_GAP), top));
    });
    top += Math.max(...sideBySide.map(panelHeight)) + PANEL_GAP;
  }

  const width = 2 * MARGIN + COLUMNS * PANEL_WIDTH + (COLUMNS - 1) * PANEL_GAP;
  const title = 'aof-cache and its peers';
  const caption = `${describeRun(race)}. In brackets, the ratio to the best peer. ${race.machine}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${top}" viewBox="0 0 ${width} ${top}" font-family="Helvetica, Arial, sans-serif" role="img">`,
    `<title>${title}</title>`,
    `<rect x="0.5" y="0.5" width="${width - 1}" height="${top - 1}" rx="8" fill="${BACKDROP}" stroke="${BORDER}"/>`,
    text(MARGIN, 34, title, { size: 18, bold: true }),
    text(MARGIN, 53, caption, { size: 11, fill: FAINT_INK }),
    ...panels,
    '</svg>\n',
  ].join('\n');
}
