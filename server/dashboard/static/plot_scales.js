// Puts a drawing on linear or logarithmic axes, and says what the latter cannot show.

import {plural} from './format.js';

/**
 * @typedef {import('./plot.js').Axis} Axis
 * @typedef {import('./plot.js').Dataset} Dataset
 * @typedef {import('./plot.js').Drawing} Drawing
 */

/** @param {Axis} axis @param {boolean} log @returns {Axis} */
function scaled(axis, log) {
  /** @param {number | undefined} end */
  const kept = (end) => log && end !== undefined && end <= 0 ? undefined : end;
  return {...axis, log, min: kept(axis.min), max: kept(axis.max)};
}

/**
 * A point without a place in y stays as a gap, so that no line bridges it.
 * @param {Dataset} dataset
 * @param {boolean} logX
 * @param {boolean} logY
 * @returns {Dataset}
 */
function placed(dataset, logX, logY) {
  const data = dataset.data.filter(({x}) => !logX || x > 0)
    .map((point) => logY && point.y <= 0 ? {...point, y: NaN} : point);
  return {...dataset, data};
}

/** @param {Dataset[]} datasets @param {boolean} labelled */
function countPoints(datasets, labelled) {
  return datasets.filter(({label}) => (label !== '') === labelled)
    .reduce((sum, {data}) => sum + data.filter(({y}) => !Number.isNaN(y)).length, 0);
}

/**
 * @param {Drawing} drawing
 * @param {boolean} logX
 * @param {boolean} logY
 * @returns {Drawing | string}
 */
export function onScales(drawing, logX, logY) {
  const datasets = drawing.datasets.map((dataset) => placed(dataset, logX, logY));
  const [lost, lostOfBand] = [true, false].map((labelled) =>
    countPoints(drawing.datasets, labelled) - countPoints(datasets, labelled));
  if (lost > 0 && countPoints(datasets, true) === 0) {
    return 'No value is above zero, so a log scale can show none of them.';
  }
  const omission = lost > 0 ?
    `The log scale leaves out ${plural(lost, 'point')} at or below zero.` :
    lostOfBand > 0 && 'The log scale leaves out the band where it reaches zero.';
  const note = [omission, drawing.note].filter(Boolean).join(' ');
  return {...drawing, x: scaled(drawing.x, logX), y: scaled(drawing.y, logY), datasets, note};
}
