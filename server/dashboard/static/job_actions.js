// The buttons of a job's page.

import {ApiError, canWrite, jobFile, jobPath, request, requestJson} from './api.js';
import {ask, button, element, field, linkButton, muted, saveFile} from './dom.js';
import {count, csv, duration} from './format.js';
import {designEntries} from './job_design.js';
import {hasEnded, isActive, jobName} from './job_status.js';

/**
 * @typedef {object} Context
 * @property {{job: Job, simulates: boolean}} view always has the job as it is now
 * @property {() => void} changed
 * @property {(error: unknown) => void} failed
 */

const DEFAULT_SAMPLE_LIMIT = 2 ** 20;
const LIMITS = [
  ['tolerance', 'Tolerance'], ['max_evaluations', 'Most evaluations'],
  ['max_iterations', 'Most iterations'], ['max_seconds', 'Most seconds'],
];

/** @param {Context} context @param {string} action @param {object} [body] */
async function command({view, changed}, action, body) {
  await request(jobPath(view.job.id, `/${action}`), {method: 'POST', body: JSON.stringify(body)});
  changed();
}

/**
 * Proposes twice the limit that was hit, or a tenth of the tolerance. A sample that can grow only
 * under a stated tolerance gets the one that the run aimed for.
 * @param {Context} context
 */
async function extend(context) {
  const {job} = context.view;
  /** @type {Spec} */
  const {stop = {}} = await requestJson(jobPath(job.id, '/spec'));
  const reason = (job.result && job.result.stop_reason) || '';
  const objective = job.result && job.result.objective;
  const tolerance = stop.tolerance || (objective && objective.tolerance);
  if (reason in stop) {
    stop[reason] *= 2;
    if (tolerance && !('tolerance' in stop) && job.progress.sample_size === DEFAULT_SAMPLE_LIMIT) {
      stop.tolerance = Number(tolerance.toPrecision(2));
    }
  } else if (reason === 'converged' && tolerance) {
    stop.tolerance = Number((tolerance / 10).toPrecision(2));
  }
  const inputs = LIMITS.map(([name]) => element('input',
    {name, type: 'number', step: 'any', value: stop[name] || '', placeholder: 'as before'}));
  const action = () => command(context, 'resume', {
    stop: Object.fromEntries(inputs.filter((input) => input.value !== '')
      .map((input) => [input.name, input.valueAsNumber])),
  }).catch((error) => {
    const faults = error instanceof ApiError && error.problem.errors;
    throw faults ? new Error(faults.map((fault) => fault.detail).join('; ')) : error;
  });
  ask('Extend this job', [
    muted(`It goes on from where it stopped. Limits include what it has used: ${
      count(job.evaluations.values)} evaluations, ${count(job.progress.iteration)} iterations and ${
      duration(job.progress.seconds)}.`),
    element('div', {class: 'fields'}, ...inputs.map((input, i) => field(LIMITS[i][1], input))),
  ], {label: 'Extend', kind: 'primary', action});
}

/** @param {Job} job */
function confirmDeletion(job) {
  const action = async () => {
    await request(jobPath(job.id), {method: 'DELETE'});
    location.hash = '/';
  };
  ask('Delete this job?',
    [muted(`“${jobName(job)}” will be removed for good, with its log and its runs.`)],
    {label: 'Delete', kind: 'danger', action});
}

/** @param {Job} job */
async function solutionFile(job) {
  const text = csv([['variable', 'label', 'value'],
    ...designEntries(job).map(({block, label, value}) => [block, label, value])]);
  // The byte-order mark tells spreadsheets that this is UTF-8.
  return new Blob(['\ufeff', text], {type: 'text/csv'});
}

/** @param {Context} context */
function downloads({view, failed}) {
  /** @param {string} rest */
  const fetched = (rest) => () => jobFile(view.job.id, rest);
  /** @param {string} label @param {string} name @param {() => Promise<Blob>} content */
  const item = (label, name, content) => button(label, () => {
    menu.open = false;
    content().then((blob) => saveFile(`job-${view.job.id}-${name}`, blob), failed);
  }, 'quiet');
  const summary = element('summary', {class: 'button'}, 'Download');
  const menu = element('details', {class: 'menu'}, summary, element('div', {},
    view.job.result && item('Solution (CSV)', 'solution.csv', () => solutionFile(view.job)),
    item('Iterations (CSV)', 'iterations.csv', fetched('/iterations?format=csv')),
    view.simulates && item('Runs (CSV)', 'runs.csv', fetched('/runs?format=csv')),
    item('Result (JSON)', 'result.json', fetched('')),
    item('Spec (JSON)', 'spec.json', fetched('/spec'))));
  menu.addEventListener('focusout', (event) => {
    const to = event.relatedTarget;
    menu.open = menu.open && (to instanceof Node ? menu.contains(to) : menu.matches(':hover'));
  });
  menu.addEventListener('keydown', (event) => {
    if (event.key === 'Escape') {
      menu.open = false;
      summary.focus();
    }
  });
  return menu;
}

/** @param {Context} context @param {boolean} extensible @returns {Child[]} */
export function actionButtons(context, extensible) {
  const {job} = context.view;
  if (!canWrite()) {
    return [downloads(context)];
  }
  /** @param {string} label @param {string} action @param {string} kind */
  const simple = (label, action, kind = '') =>
    button(label, () => command(context, action).catch(context.failed), kind);
  const ended = hasEnded(job);
  return [
    isActive(job) && simple('Pause', 'pause'),
    !isActive(job) && job.state !== 'succeeded' &&
      simple('Resume', 'resume', job.state === 'paused' ? 'primary' : ''),
    !isActive(job) && extensible && button('Extend', () => extend(context).catch(context.failed)),
    !ended && simple('Cancel', 'cancel'),
    linkButton('Copy', `#/new?copy=${encodeURIComponent(job.id)}`),
    downloads(context),
    ended && button('Delete', () => confirmDeletion(job), 'risky'),
  ];
}
