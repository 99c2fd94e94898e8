// The plots of one job.

import {isNumber, number} from './format.js';
import {color, line, Plot, series} from './plot.js';

/** @typedef {import('./plot.js').Drawing} Drawing */

const NORMAL_95 = 1.96;
const NO_ITERATIONS = 'No iterations yet.';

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
  const band = {borderWidth: 0, pointRadius: 0, pointHoverRadius: 0};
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
    datasets: [line('Sample size', sizes, color('series-2'), {stepped: 'after'})],
  };
}

/** @param {Iteration[]} log @returns {Drawing | string} */
function violationDrawing(log) {
  const amounts = series(log, (row) => row.iteration, (row) => row.constraint_violation);
  if (amounts.every((point) => point.y < 1e-12)) {
    return log.length === 0 ? NO_ITERATIONS : 'Every iterate met the constraints.';
  }
  return {
    x: spanning(LOG_AXES.iteration, amounts),
    y: {title: 'Violation', log: amounts.every((point) => point.y > 0)},
    datasets: [line('Violation', amounts, color('series-3'))],
  };
}

/** @param {Job} job @param {boolean} maximized @returns {Drawing | string} */
function lossDrawing({result, state}, maximized) {
  const loss = result && result.loss;
  if (!loss || !loss.histogram) {
    return state === 'succeeded' ? 'This job has no spread of outcomes to show.' :
      'Drawn from a fresh sample when the job finishes.';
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
    y: {title: 'Probability, %', min: 0, max: 1.3 * Math.max(...data.map((bar) => bar.y))},
    datasets: [{
      type: 'bar', label: 'Probability, %', data, backgroundColor,
      barPercentage: 0.92, categoryPercentage: 1,
    }],
    markers,
  };
}

/** @param {{job: Job, spec: Spec, log: Iteration[]}} view @param {AbortSignal} signal */
export function jobPlots(view, signal) {
  const maximized = view.spec.objective.sense === 'maximize';
  const plots = [new Plot(maximized ? 'Outcome distribution' : 'Loss distribution', signal,
    () => lossDrawing(view.job, maximized))];
  if (view.spec.task && view.spec.task !== 'optimize') {
    return view.spec.task === 'evaluate' ? plots : [];
  }
  plots.unshift(
    new Plot('Objective by iteration', signal, () => objectiveDrawing(view.log, 'iteration')),
    new Plot('Objective by evaluations', signal, () => objectiveDrawing(view.log, 'evaluations')),
    new Plot('Sample size', signal, () => sampleSizeDrawing(view.log)));
  if (view.spec.constraints && view.spec.constraints.length > 0) {
    plots.push(new Plot('Constraint violation', signal, () => violationDrawing(view.log)));
  }
  return plots;
}
