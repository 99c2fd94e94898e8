// A job's figures and tables.

import {badge, bar, card, element, fill, muted, table} from './dom.js';
import {
  capitalized, count, duration, isNumber, margin, number, riskName, rounded,
} from './format.js';
import {driversCard, failureCells} from './job_failures.js';
import {objectiveOf, verdictOf} from './job_status.js';

const MOST_ROWS = 300;

/** @param {string} label @param {string} value @param {string} note */
function tile(label, value, note) {
  return element('div', {class: 'card tile'}, element('div', {class: 'muted'}, label),
    element('div', {class: 'value'}, value), element('div', {class: 'muted'}, note));
}

/** @param {Job} job @param {Spec} spec */
export function tiles(job, spec) {
  const {estimate, interval, gap, tolerance} = objectiveOf(job);
  const {values, gradients, validation, failed, reused} = job.evaluations;
  const {iteration, sample_size: size, seconds} = job.progress;
  const accuracy = [
    margin(estimate, interval) && `${margin(estimate, interval)} (95%)`,
    isNumber(gap) ? `gap ${number(gap, 2)}` : isNumber(tolerance) && 'gap unknown',
  ].filter(Boolean).join(' · ');
  const runs = [
    gradients > 0 && `${count(gradients)} with gradients`,
    reused > 0 && `${count(reused)} reused`,
    failed > 0 && `${count(failed)} failed`,
  ].filter(Boolean).join(' · ');
  return [
    tile(capitalized(riskName(spec)), rounded(estimate, interval),
      accuracy || (interval || !isNumber(estimate) ? '' : "on the last iteration's sample")),
    tile('Evaluations', count(values), runs),
    tile('Iterations', count(iteration), size > 0 ? `sample size ${count(size)}` : ''),
    tile('Time', duration(seconds),
      validation > 0 ? `checked on ${count(validation)} samples` : ''),
  ];
}

/**
 * Each variable's block, its label or index within the block, and its value.
 * @param {Result} result
 * @returns {{block: string, label: string, value: Figure}[]}
 */
export function solutionEntries(result) {
  return Object.entries(result.variables || {}).flatMap(([block, values]) =>
    values && typeof values === 'object' ?
      Object.entries(values).map(([label, value]) => ({block, label, value})) :
      [{block, label: '', value: values}]);
}

/** @param {Result} result @param {boolean} final */
function solutionCard(result, final) {
  const entries = solutionEntries(result);
  /** @type {Map<string, number[]>} */
  const ranges = new Map();
  for (const {block, value} of entries) {
    const [least, most] = ranges.get(block) || [0, 0];
    ranges.set(block, [Math.min(least, value || 0), Math.max(most, value || 0)]);
  }
  const rows = element('div', {class: 'solution', tabindex: 0});
  const bySize = element('input', {type: 'checkbox', change: () => show()});
  bySize.checked = entries.filter(({value}) => value === 0).length > 10;
  const show = () => {
    const ordered = bySize.checked ?
      [...entries].sort((a, b) => Math.abs(b.value || 0) - Math.abs(a.value || 0)) : entries;
    fill(rows, table(['Variable', '#Value', ''], ordered.slice(0, MOST_ROWS).map((entry) => {
      const [least, most] = ranges.get(entry.block) || [0, 0];
      return [entry.label ? `${entry.block}[${entry.label}]` : entry.block, number(entry.value),
        entry.label && bar(entry.value || 0, least, most)];
    })));
  };
  show();
  return card(final ? 'Solution' : 'Last iterate',
    entries.length > 5 && element('label', {class: 'corner'}, bySize, ' Largest first'), rows,
    entries.length > MOST_ROWS &&
      muted(`${MOST_ROWS} of ${count(entries.length)} variables. The download has them all.`));
}

/** @param {ConstraintReport} constraint */
function limitText({min, max, equals, radius}) {
  const most = isNumber(radius) ? radius : max;
  return [
    isNumber(equals) && `= ${number(equals)}`,
    isNumber(min) && `≥ ${number(min)}`,
    isNumber(most) && `≤ ${number(most)}`,
  ].filter(Boolean).join(', ');
}

/** @param {ConstraintReport} constraint */
function constraintStatus(constraint) {
  const verdict = verdictOf(constraint);
  /** @type {Record<string, string>} */
  const kinds = {met: 'succeeded', violated: 'failed', undecided: 'paused'};
  return element('span', {}, badge(verdict, kinds[verdict] || 'queued'),
    verdict === 'met' && constraint.binding && element('span', {class: 'muted'}, ' binding'));
}

/** @param {ConstraintReport[]} constraints */
function constraintsCard(constraints) {
  const random = constraints.some((each) => each.failure_probability);
  const chances = random ? ['#Failure probability', '#Reliability index'] : [];
  return card('Constraints',
    table(['Name', 'Verdict', '#Value', '#Limit', ...chances, '#Allowance', '#Multiplier'],
      constraints.map((constraint) => [
        constraint.name, constraintStatus(constraint),
        `${rounded(constraint.value, constraint.interval)} ${
          margin(constraint.value, constraint.interval)}`,
        limitText(constraint), ...(random ? failureCells(constraint) : []),
        number(constraint.allowance, 2), number(constraint.multiplier, 4),
      ])),
    constraints.some((each) => each.interval && verdictOf(each) === 'undecided') &&
      muted('Undecided: the 95% interval reaches both sides of the limit, so the design may or ' +
        'may not keep to it.'));
}

/** @param {GradientCheck} check */
function gradientCard(check) {
  return card('Gradient check',
    element('p', {}, check.passed ? badge('passed', 'succeeded') : badge('failed'),
      ` Relative error ${number(check.relative_error, 2)}`),
    table(['Variable', '#Gradient', '#Finite difference'], check.variables.map((name, i) =>
      [name, number(check.gradient[i], 9), number(check.finite_difference[i], 9)])));
}

/**
 * The solution, and then the wide tables.
 * @param {Job} job
 * @returns {Child[]}
 */
export function resultCards({result, state}) {
  if (!result || !result.variables) {
    return [card('Solution', element('div', {class: 'plot'},
      element('p', {class: 'placeholder muted'}, 'Shown when the job stops or is paused.')))];
  }
  const {constraints = [], drivers = [], gradient_check: check} = result;
  return [
    solutionCard(result, state === 'succeeded'),
    constraints.length > 0 && constraintsCard(constraints),
    drivers.length > 0 && driversCard(drivers),
    check && gradientCard(check),
  ];
}

/** @param {WorkerHealth[]} workers */
export function workersCard(workers) {
  /** @type {Record<string, string>} */
  const kinds = {busy: 'running', idle: 'succeeded', resting: 'paused', mismatched: 'failed'};
  return workers.length > 0 && card('Workers',
    table(['Address', 'State', '#Samples', '#Time a sample', '#Failures', 'Last error'],
      workers.map((worker) => [
        worker.url, badge(worker.state, kinds[worker.state] || 'queued'), count(worker.samples),
        duration(worker.seconds_per_sample), count(worker.failures), worker.last_error,
      ])));
}
