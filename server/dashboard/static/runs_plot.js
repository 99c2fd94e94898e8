// One figure of the runs against another.

import {element, fill} from './dom.js';
import {count, isNumber} from './format.js';
import {color, line, Plot} from './plot.js';
import {RUN_NUMBER, SECONDS} from './runs_data.js';

const MOST_POINTS = 3000;
/** Beyond MOST_POINTS, one point is kept in each cell of a grid, so that no outlier is lost. */
const GRID = {x: 200, y: 80};
const EDGE = 0.02;
/** So many runs show whether a figure varies. */
const PROBED = 200;

/**
 * @param {Point[]} points
 * @param {'x' | 'y'} axis
 * @param {boolean | undefined} log
 * @returns {number[]} each point's cell; not finite if a log scale has no place for it
 */
function cells(points, axis, log) {
  const places = points.map((point) => log ? Math.log(point[axis]) : point[axis]);
  const known = places.filter(Number.isFinite);
  const least = known.reduce((a, b) => Math.min(a, b), Infinity);
  const span = known.reduce((a, b) => Math.max(a, b), -Infinity) - least;
  return places.map((place) => Math.round(GRID[axis] * (place - least) / (span || 1)));
}

/** @param {Point[]} points @param {{x?: boolean, y?: boolean}} logs */
function thinned(points, logs) {
  if (points.length <= MOST_POINTS) {
    return points;
  }
  const [across, up] = [cells(points, 'x', logs.x), cells(points, 'y', logs.y)];
  const taken = new Set();
  return points.filter((_, i) => {
    const cell = across[i] * (GRID.y + 1) + up[i];
    return !Number.isFinite(cell) || (!taken.has(cell) && taken.add(cell));
  });
}

/**
 * The points of each kind of run. A failed run that lacks y goes along the lower edge.
 * @param {NumberedRun[]} runs
 * @param {Column} across
 * @param {Column} up
 */
function grouped(runs, across, up) {
  /** @type {Record<'optimizing' | 'validating' | 'failed' | 'edge', Point[]>} */
  const groups = {optimizing: [], validating: [], failed: [], edge: []};
  for (const run of runs) {
    const [x, y] = [across.read(run), up.read(run)];
    const label = `Run ${run.number}${run.error === null ? '' : ' failed'}`;
    if (isNumber(x) && isNumber(y)) {
      groups[run.error === null ? run.phase : 'failed'].push({x, y, label});
    } else if (isNumber(x) && run.error !== null) {
      groups.edge.push({x, y: EDGE, label});
    }
  }
  return groups;
}

/** A menu of columns. Until the reader chooses, it follows the first that varies. */
class AxisMenu {
  /** @param {string} label @param {() => void} changed */
  constructor(label, changed) {
    this.chosen = '';
    this.select = element('select', {'aria-label': label});
    this.select.addEventListener('change', () => {
      this.chosen = this.select.value;
      changed();
    });
  }

  /** @param {[string, Column[]][]} groups @param {NumberedRun[]} runs */
  offer(groups, runs) {
    fill(this.select, ...groups.map(([label, some]) => some.length > 0 && element('optgroup',
      {label}, ...some.map(({name, key}) => element('option', {value: key}, name)))));
    const columns = groups.flatMap(([, some]) => some);
    /** @param {Column} column */
    const varies = ({read}) => new Set(runs.slice(0, PROBED).map(read).filter(isNumber)).size > 1;
    const column = columns.find(({key}) => key === this.chosen) || columns.find(varies) ||
      columns[0];
    this.select.value = column.key;
    return column;
  }
}

export class RunsPlot {
  /** @param {AbortSignal} signal @param {() => void} changed the reader chose another axis */
  constructor(signal, changed) {
    /** @type {NumberedRun[]} */
    this.runs = [];
    this.axes = [RUN_NUMBER, SECONDS];
    this.across = new AxisMenu('Horizontal axis', changed);
    this.up = new AxisMenu('Vertical axis', changed);
    this.plot = new Plot('Scatter of the runs', signal, () => this.drawing(), ['x', 'y']);
    this.plot.controls.prepend(this.up.select, 'against', this.across.select);
    this.plot.card.classList.add('scatter');
  }

  /** @param {NumberedRun[]} runs @param {Columns} columns */
  update(runs, {inputs, outputs}) {
    this.runs = runs;
    this.axes = [
      this.across.offer([['Inputs', inputs], ['Other', [RUN_NUMBER]]], runs),
      this.up.offer([['Outputs', outputs], ['Inputs', inputs], ['Other', [SECONDS]]], runs),
    ];
    this.plot.update();
  }

  /** @returns {import('./plot.js').Drawing | string} */
  drawing() {
    const [across, up] = this.axes;
    const groups = grouped(this.runs, across, up);
    const dots = {showLine: false, pointRadius: 2.5, borderWidth: 0, clip: 8, order: 1};
    const crosses = {...dots, pointStyle: 'crossRot', pointRadius: 5, borderWidth: 2, order: 0};
    /** @param {string} label @param {Point[]} points @param {string} tint @param {object} style */
    const dataset = (label, points, tint, style) => line(points.length > 0 ? label : '',
      thinned(points, this.plot.logs).sort((a, b) => a.x - b.x), tint, style);
    const datasets = [
      dataset('Search', groups.optimizing, `${color('series-0')}b0`, dots),
      dataset('Final check', groups.validating, `${color('series-2')}b0`, dots),
      dataset('Failed', groups.failed, color('error'), crosses),
      dataset('Failed, no value', groups.edge, color('error'), {...crosses, yAxisID: 'edge'}),
    ];
    const all = Object.values(groups).reduce((sum, points) => sum + points.length, 0);
    const drawn = datasets.reduce((sum, {data}) => sum + data.length, 0);
    const note = [
      groups.edge.length > 0 && `Failed runs have no ${up.name}, so they lie along the lower edge.`,
      drawn < all && `${count(all - drawn)} runs that lie close to others are not drawn.`,
    ].filter(Boolean).join(' ');
    const y = {title: up.name, grace: groups.edge.length > 0 ? '20%' : '0%'};
    return all === 0 ? 'No run has these figures.' :
      {x: {title: across.name}, y, datasets, legend: true, note};
  }
}
