// What the pages say alike about a job.

import {element} from './dom.js';
import {capitalized, count, duration, isNumber, plural, words} from './format.js';

/** @param {Job} job */
export function isActive(job) {
  return job.state === 'queued' || job.state === 'running';
}

/** @param {Job} job */
export function hasEnded(job) {
  return !isActive(job) && job.state !== 'paused';
}

/** @param {Job} job */
export function jobName(job) {
  return job.name || `Job ${job.id}`;
}

/** @param {string} id */
export function jobAddress(id) {
  return `#/job?id=${encodeURIComponent(id)}`;
}

/** @param {Spec} spec */
export function simulates({simulators = [], objective, constraints = []}) {
  return simulators.length > 0 ||
    [objective, ...constraints].some(({model}) => model && model.type === 'remote');
}

/**
 * Links between the pages of a job that has a simulator.
 * @param {string} id
 * @param {'job' | 'runs'} current
 */
export function jobTabs(id, current) {
  const links = [['job', 'Answer'], ['runs', 'Runs']].map(([page, label]) => element('a',
    {'href': `#/${page}?id=${encodeURIComponent(id)}`, 'aria-current': page === current && 'page'},
    label));
  return element('nav', {'class': 'tabs', 'aria-label': 'Views of this job'}, ...links);
}

/**
 * The final estimate if there is one, or else the last iteration's.
 * @param {Job} job
 */
export function objectiveOf(job) {
  const final = job.result && job.result.objective;
  return final && isNumber(final.estimate) ?
    final : {estimate: job.progress.objective, interval: null, gap: null, tolerance: null};
}

/**
 * A job that ended under release 1.0 has only `satisfied`.
 * @param {ConstraintReport} constraint
 */
export function verdictOf({verdict, satisfied}) {
  if (verdict !== undefined || satisfied === null) {
    return verdict || 'unknown';
  }
  return satisfied ? 'met' : 'violated';
}

/**
 * The limits that are not met, which "Converged" must not stand without.
 * @param {Job} job
 */
export function doubts({result}) {
  const verdicts = ((result && result.constraints) || []).map(verdictOf);
  return ['violated', 'undecided'].flatMap((verdict) => {
    const found = verdicts.filter((each) => each === verdict).length;
    return found > 0 ? [`${plural(found, 'limit')} ${verdict}`] : [];
  });
}

/** @param {Job} job */
export function statusText({state, progress, result, error}) {
  if (progress.waiting) {
    return capitalized(progress.waiting);
  }
  if (error) {
    return capitalized(words(error.code));
  }
  if (state === 'running') {
    return progress.phase === 'validating' ?
      'Checking the answer' : `Iteration ${count(progress.iteration + 1)}`;
  }
  const reason = state === 'succeeded' && result && result.stop_reason;
  if (reason) {
    return reason.startsWith('max_') ? `Stopped at ${words(reason)}` : capitalized(reason);
  }
  return state === 'queued' ? 'Waiting for its turn' :
    `Stopped after iteration ${count(progress.iteration)}`;
}

/** @param {Job} job @param {boolean} detailed @returns {Child[]} */
export function progressParts(job, detailed) {
  const {samples_done: done, samples_total: total} = job.progress;
  const {seconds_left: left, seconds_to_limit: toLimit, waiting} = job.progress;
  const sampling = job.state === 'running' && total > 0;
  const parts = [
    !(detailed && waiting) && statusText(job),
    ...(job.state === 'succeeded' ? doubts(job) : []),
    detailed && sampling && `${count(done)} of ${count(total)} samples`,
    sampling && !waiting && isNumber(left) && left >= 1 &&
      `${duration(left)} left in this sample`,
    detailed && isActive(job) && isNumber(toLimit) && `${duration(toLimit)} of budget left`,
  ];
  return [
    detailed && waiting && element('div', {class: 'notice warning'}, statusText(job)),
    element('span', {class: 'muted'}, parts.filter(Boolean).join(' · ')),
    job.state === 'running' && element('progress',
      {'max': total || 1, 'value': done, 'aria-label': 'Progress of the current sample'}),
  ];
}
