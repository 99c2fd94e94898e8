// Plots in the page's colours, on Chart.js.

import {element, fill, muted} from './dom.js';
import {isNumber, number} from './format.js';
import {onScales} from './plot_scales.js';

/**
 * @typedef {{min?: number, max?: number, grace?: string}} Extent
 * @typedef {{title: string, log?: boolean, whole?: boolean} & Extent} Axis
 * @typedef {{x: number, label: string, color: string}} Marker
 * @typedef {{label: string, data: Point[], yAxisID?: 'edge', [more: string]: unknown}} Dataset
 * @typedef {object} Drawing
 * @property {Axis} x
 * @property {Axis} y
 * @property {Dataset[]} datasets one on the axis `edge`, from 0 to 1, has no values of y
 * @property {boolean} [legend]
 * @property {Marker[]} [markers]
 * @property {string} [note]
 */

const DARK = matchMedia('(prefers-color-scheme: dark)');
const FONT = {family: 'system-ui, sans-serif', size: 11};

/**
 * A colour of base.css, as #rrggbb.
 * @param {string} name
 */
export function color(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/**
 * Leaves out the rows that have no value.
 * @param {Iteration[]} log
 * @param {(row: Iteration) => number} x
 * @param {(row: Iteration) => Figure} y
 * @returns {Point[]}
 */
export function series(log, x, y) {
  return log.flatMap((row) => {
    const value = y(row);
    return isNumber(value) ? [{x: x(row), y: value}] : [];
  });
}

/**
 * @param {string} label
 * @param {Point[]} data
 * @param {string} tint
 * @param {object} more
 */
export function line(label, data, tint, more = {}) {
  return {
    label, data, borderColor: tint, backgroundColor: tint, borderWidth: 2,
    borderJoinStyle: 'round', pointRadius: data.length <= 30 ? 2 : 0, pointHoverRadius: 4,
    clip: 4, ...more,
  };
}

/** @param {number} value */
function logTick(value) {
  const suffixed = value >= 1000 && value < 1e12;
  return suffixed ? value.toLocaleString('en-US', {notation: 'compact'}) : number(value, 3);
}

/**
 * Keeps the powers of ten; over a short range their doubles and halves, or all their multiples.
 * @param {any} axis
 */
function thinLogTicks(axis) {
  const decades = Math.log10(axis.max / axis.min);
  const leading = decades > 2.5 ? [1] : decades >= 1 ? [1, 2, 5] : [1, 2, 3, 4, 5, 6, 7, 8, 9];
  const kept = axis.ticks.filter((/** @type {{value: number}} */ tick) =>
    leading.includes(parseFloat(tick.value.toExponential(2).split('e')[0])));
  if (kept.length >= 2) {
    axis.ticks = kept;
  }
}

/** @param {Axis} axis */
function scale({title, log, whole, min, max, grace = '0%'}) {
  const text = {color: color('muted'), font: FONT};
  /** @param {number} value */
  const callback = (value) => log ? logTick(value) : number(value, 10);
  return {
    type: log ? 'logarithmic' : 'linear',
    min,
    max,
    grace,
    title: {display: true, text: title, ...text},
    grid: {color: color('grid'), borderColor: color('border'), tickLength: 5, offset: false},
    offset: false,
    afterBuildTicks: log ? thinLogTicks : undefined,
    ticks: {
      ...text, callback, maxTicksLimit: 8, maxRotation: 0, autoSkipPadding: 12,
      includeBounds: false, precision: whole ? 0 : undefined,
    },
  };
}

/**
 * Draws labelled vertical lines.
 * @param {any} chart
 * @param {Marker[]} markers
 */
function drawMarkers({ctx, chartArea, scales}, markers) {
  ctx.save();
  ctx.font = `600 ${FONT.size}px ${FONT.family}`;
  ctx.lineJoin = 'round';
  const places = markers.map((marker) => scales.x.getPixelForValue(marker.x));
  markers.forEach((marker, i) => {
    ctx.fillStyle = marker.color;
    ctx.fillRect(places[i] - 0.75, chartArea.top + 16 * i, 1.5, chartArea.height - 16 * i);
  });
  markers.forEach((marker, i) => {
    const width = ctx.measureText(marker.label).width;
    const left = places[i] + 5 + width < chartArea.right ? places[i] + 5 : places[i] - 5 - width;
    Object.assign(ctx, {fillStyle: marker.color, strokeStyle: color('surface'), lineWidth: 4});
    ctx.strokeText(marker.label, left, chartArea.top + 16 * i + 10);
    ctx.fillText(marker.label, left, chartArea.top + 16 * i + 10);
  });
  ctx.restore();
}

/** @param {Drawing} drawing */
function options({x, y, legend}) {
  /** @typedef {{raw: Point, dataset: Dataset}} Item */
  const callbacks = {
    title: (/** @type {Item[]} */ [item]) => item ? `${x.title} ${number(item.raw.x, 9)}` : '',
    label: (/** @type {Item} */ {raw, dataset}) =>
      `${raw.label || dataset.label}${dataset.yAxisID ? '' : `: ${number(raw.y, 8)}`}`,
  };
  return {
    animation: false,
    maintainAspectRatio: false,
    parsing: false,
    interaction: {mode: 'nearest', intersect: false, axis: legend ? 'xy' : 'x'},
    scales: {x: scale(x), y: scale(y), edge: {axis: 'y', display: false, min: 0, max: 1}},
    plugins: {
      legend: {
        display: Boolean(legend),
        position: 'bottom',
        labels: {
          color: color('text'), font: FONT, boxWidth: 10, boxHeight: 10, usePointStyle: true,
          filter: (/** @type {{text: string}} */ item) => item.text !== '',
        },
      },
      tooltip: {callbacks, filter: (/** @type {Item} */ item) => item.dataset.label !== ''},
    },
  };
}

/** A card with a plot. Datasets with an empty label get no tooltip and no place in the legend. */
export class Plot {
  /**
   * @param {string} title
   * @param {AbortSignal} signal ends the plot's life
   * @param {() => Drawing | string} describe what to draw now; or why there is nothing, where an
   *   empty reason hides the card
   * @param {('x' | 'y')[]} switched the axes that the reader can make logarithmic
   */
  constructor(title, signal, describe, switched = ['y']) {
    this.describe = describe;
    this.signal = signal;
    /** @type {{x?: boolean, y?: boolean}} the reader's choices, which overrule the drawing's */
    this.logs = {};
    this.switches = new Map(switched.map((axis) => [axis, this.logSwitch(title, axis)]));
    this.controls = element('div', {class: 'controls'}, ...[...this.switches].map(([axis, box]) =>
      element('label', {}, box, switched.length > 1 ? ` Log ${axis}` : ' Log scale')));
    this.canvas = element('canvas', {'role': 'img', 'aria-label': title});
    this.placeholder = element('p', {class: 'placeholder muted'});
    this.note = muted();
    this.card = element('section', {class: 'card'},
      element('header', {}, element('h2', {}, title), this.controls),
      element('div', {class: 'plot'}, this.canvas, this.placeholder), this.note);
    /** @type {Chart | null} */
    this.chart = null;
    /** @type {Marker[]} */
    this.markers = [];
    DARK.addEventListener('change', () => this.update(), {signal});
    signal.addEventListener('abort', () => this.chart && this.chart.destroy());
  }

  /** @param {string} title @param {'x' | 'y'} axis */
  logSwitch(title, axis) {
    const box = element('input',
      {'type': 'checkbox', 'aria-label': `Log scale for ${axis}: ${title}`});
    box.addEventListener('change', () => {
      this.logs[axis] = box.checked;
      this.update();
    });
    return box;
  }

  update() {
    if (this.signal.aborted) {
      return;
    }
    let drawing = this.describe();
    this.controls.classList.toggle('idle', typeof drawing === 'string');
    if (typeof drawing !== 'string') {
      const {x = drawing.x.log, y = drawing.y.log} = this.logs;
      this.switches.forEach((box, axis) => box.checked = Boolean({x, y}[axis]));
      drawing = onScales(drawing, Boolean(x), Boolean(y));
    }
    this.card.hidden = drawing === '';
    this.placeholder.hidden = typeof drawing !== 'string';
    fill(this.note, typeof drawing !== 'string' && drawing.note);
    if (typeof drawing === 'string') {
      this.placeholder.textContent = drawing;
    } else {
      this.draw(drawing);
    }
  }

  /** @param {Drawing} drawing */
  draw(drawing) {
    this.markers = drawing.markers || [];
    const afterDatasetsDraw = (/** @type {Chart} */ chart) => drawMarkers(chart, this.markers);
    const chart = this.chart || new Chart(this.canvas,
      {type: 'line', options: options(drawing), plugins: [{id: 'markers', afterDatasetsDraw}]});
    this.chart = chart;
    const shown = chart.data.datasets.length;
    chart.data.datasets = drawing.datasets.map((dataset, i) =>
      ({...dataset, hidden: i < shown && !chart.isDatasetVisible(i)}));
    chart.options = options(drawing);
    chart.update('none');
  }
}
