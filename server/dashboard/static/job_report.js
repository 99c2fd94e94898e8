// A job's answer after its design, and the solver's figures.

import {badge, card, element, notice, table} from './dom.js';
import {
  capitalized, count, duration, isNumber, margin, number, riskName, rounded,
} from './format.js';
import {driversCard} from './job_drivers.js';
import {limitsCard} from './job_limits.js';
import {objectiveOf} from './job_status.js';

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

/** @param {GradientCheck} check */
function gradientCard(check) {
  return card('Gradient check',
    element('p', {}, check.passed ? badge('passed', 'succeeded') : badge('failed'),
      ` Relative error ${number(check.relative_error, 2)}`),
    table(['Variable', '#Gradient', '#Finite difference'], check.variables.map((name, i) =>
      [name, number(check.gradient[i], 9), number(check.finite_difference[i], 9)])));
}

/** @param {Job} job */
function confidenceCard({summary, warnings}) {
  return (summary || warnings.length > 0) && card(summary ? 'How sure this is' : 'Warnings',
    element('div', {class: 'stack tight'},
      summary && element('p', {class: 'confidence'}, summary.confidence),
      ...warnings.map((warning) => notice('warning', warning))));
}

/**
 * The limits, what drives the tail, and how sure all that is.
 * @param {Job} job
 * @param {Spec} spec
 * @returns {Child[]}
 */
export function answerCards(job, spec) {
  /** @type {Partial<Result>} */
  const result = job.result || {};
  const {constraints = [], drivers = [], gradient_check: check} = result;
  return [
    check ? gradientCard(check) : constraints.length > 0 && limitsCard(constraints, spec),
    drivers.length > 0 && driversCard(drivers),
    confidenceCard(job),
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
