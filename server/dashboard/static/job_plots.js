// The plots of one job.

import {isNumber, number, tailShare} from './format.js';
import {hasEnded} from './job_status.js';
import {color, line, Plot, series} from './plot.js';

/** @typedef {import('./plot.js').Drawing} Drawing */

const NORMAL_95 = 1.96;
const NO_ITERATIONS = 'No iterations yet.';
const ALL_MET = 'Every iterate met the constraints.';

/** @type {Record<'iteration' | 'evaluations', import('./plot.js').Axis>} */
export const LOG_AXES = {
  iteration: {title: 'Iteration', whole: true},
  evaluations: {title: 'Evaluations', log: true},
};

/** @param {import('./plot.js').Axis} axis @param {Point[]} points in order */
export function spanning(axis, points) {
  const [min, max] = [points[0].x, points[points.length - 1].x];
  return min < max ? {...axis, min, max} : axis;
}

/**
 * Keeps a few wide early error bars from flattening the curve.
 * @param {Point[]} curve
 * @param {Point[]} edges
 */
function objectiveRange(curve, edges) {
  const values = curve.map((point) => point.y);
  const least = Math.min(...values);
  const most = Math.max(...values);
  const room = (most - least) / 2;
  if (room === 0 && edges.every((point) => point.y === least) && least !== 0) {
    return {min: least - Math.abs(least) / 10, max: least + Math.abs(least) / 10};
  }
  return curve.length < 5 || room === 0 ? {} : {
    min: edges.some((point) => point.y < least - room) ? least - room : undefined,
    max: edges.some((point) => point.y > most + room) ? most + room : undefined,
  };
}

/** @param {Iteration[]} log @param {'iteration' | 'evaluations'} key @returns {Drawing | string} */
function objectiveDrawing(log, key) {
  /** @param {number} side */
  const edge = (side) => series(log, (row) => row[key], ({objective, standard_error: error}) =>
    isNumber(objective) && isNumber(error) ? objective + side * NORMAL_95 * error : null);
  const curve = series(log, (row) => row[key], (row) => row.objective);
  const [low, high] = [edge(-1), edge(1)];
  const band = {borderWidth: 0, pointRadius: 0, pointHoverRadius: 0, clip: 0};
  return curve.length === 0 ? NO_ITERATIONS : {
    x: spanning(LOG_AXES[key], curve),
    y: {title: 'Objective, with 95% band', ...objectiveRange(curve, [...low, ...high])},
    datasets: [
      line('Objective', curve, color('series-0')),
      line('', low, 'transparent', band),
      line('', high, `${color('series-0')}30`, {...band, fill: '-1'}),
    ],
  };
}

/** @param {Iteration[]} log @returns {Drawing | string} */
function sampleSizeDrawing(log) {
  const sizes = series(log, (row) => row.iteration, (row) => row.sample_size || null);
  return sizes.length === 0 ? NO_ITERATIONS : {
    x: spanning(LOG_AXES.iteration, sizes),
    y: {title: 'Samples', log: true},
    datasets: [line('Sample size', sizes, color('series-2'), {stepped: true})],
  };
}

/** @param {Iteration[]} log @returns {Drawing | string} */
function violationDrawing(log) {
  const amounts = series(log, (row) => row.iteration, (row) => row.constraint_violation);
  if (amounts.every((point) => point.y < 1e-12)) {
    return log.length === 0 ? NO_ITERATIONS : ALL_MET;
  }
  return {
    x: spanning(LOG_AXES.iteration, amounts),
    y: {title: 'Violation', log: amounts.every((point) => point.y > 0)},
    datasets: [line('Violation', amounts, color('series-3'))],
  };
}

/** @param {Job} job @param {boolean} maximized @returns {Drawing | string} */
function lossDrawing({result}, maximized) {
  const loss = result && result.loss;
  if (!loss || !loss.histogram || loss.std === 0) {
    return 'Drawn from a fresh sample when the job finishes.';
  }
  const {edges, probabilities} = loss.histogram;
  const data = probabilities.map((share, i) =>
    ({x: (edges[i] + edges[i + 1]) / 2, y: 100 * share}));
  const threshold = loss.value_at_risk;
  const backgroundColor = data.map(({x}) =>
    isNumber(threshold) && (maximized ? x < threshold : x > threshold) ?
      `${color('series-1')}b0` : `${color('series-0')}70`);
  /** @type {[string, Figure, string][]} */
  const marks = [
    ['Mean', loss.mean, 'muted'],
    [`VaR ${loss.level}:`, threshold, 'warning'],
    [`CVaR ${loss.level}:`, loss.cvar, 'error'],
  ];
  const markers = marks.flatMap(([name, x, tint]) =>
    isNumber(x) ? [{x, label: `${name} ${number(x, 5)}`, color: color(tint)}] : []);
  const span = [...edges, ...markers.map((marker) => marker.x)];
  return {
    x: {title: maximized ? 'Outcome' : 'Loss', min: Math.min(...span), max: Math.max(...span)},
    y: {title: 'Probability, %', min: 0, max: 1.5 * Math.max(...data.map((bar) => bar.y))},
    datasets: [{
      type: 'bar', label: 'Probability, %', data, backgroundColor,
      barPercentage: 0.92, categoryPercentage: 1,
    }],
    markers,
    note: `VaR, the value at risk: ${tailShare(loss.level)} of outcomes are worse. CVaR, the ` +
      'conditional value at risk, is their mean.',
  };
}

/**
 * Once a job has ended, plots with nothing to show, or with a single point, are hidden.
 * @param {{job: Job, spec: Spec, log: Iteration[]}} view
 * @param {AbortSignal} signal
 */
export function jobPlots(view, signal) {
  /** @param {string} title @param {() => Drawing | string} describe */
  const plot = (title, describe) => new Plot(title, signal, () => {
    const drawing = describe();
    return typeof drawing === 'string' && hasEnded(view.job) ? '' : drawing;
  });
  /** @param {string} title @param {(log: Iteration[]) => Drawing | string} describe */
  const history = (title, describe) => plot(title, () =>
    hasEnded(view.job) && view.log.length < 2 ? '' : describe(view.log));
  const {task = 'optimize', objective, constraints = []} = view.spec;
  const maximized = objective.sense === 'maximize';
  const outcomes = plot(maximized ? 'Outcome distribution' : 'Loss distribution',
    () => lossDrawing(view.job, maximized));
  if (task !== 'optimize') {
    return [outcomes];
  }
  const plots = [
    history('Objective by iteration', (log) => objectiveDrawing(log, 'iteration')),
    history('Objective by evaluations', (log) => objectiveDrawing(log, 'evaluations')),
    history('Sample size', sampleSizeDrawing),
    outcomes,
  ];
  if (constraints.length > 0) {
    plots.push(history('Constraint violation', violationDrawing));
  }
  return plots;
}
