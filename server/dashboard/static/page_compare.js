import {jobPath, readLog, repeat, requestJson} from './api.js';
import {confidencesCard, designsCard, jobLink} from './compare_designs.js';
import {badge, element, emptyState, fill, linkButton, muted, setTitle, table} from './dom.js';
import {
  capitalized, count, duration, isNumber, margin, measureWords, number, riskName, rounded,
} from './format.js';
import {LOG_AXES, spanning} from './job_plots.js';
import {doubts, isActive, jobName, objectiveOf} from './job_status.js';
import {color, line, Plot, series} from './plot.js';

/**
 * @typedef {{job: Job, spec: Spec, log: Iteration[]}} Entry
 * @typedef {import('./plot.js').Drawing} Drawing
 */

/** As many as base.css has colours. */
export const MOST_COMPARED = 12;

/** @type {Record<string, (job: Job, loss: Loss) => Figure>} */
const RISKS = {
  'Objective': (job) => objectiveOf(job).estimate,
  'Standard deviation': (_, loss) => loss.std,
  'Value at risk': (_, loss) => loss.value_at_risk,
};

/** @param {Entry} entry */
function legendLabel({job}) {
  const name = [...job.name];
  return `#${job.id} ${name.length > 28 ? `${name.slice(0, 27).join('')}…` : job.name}`;
}

/**
 * @param {Entry[]} entries
 * @param {'iteration' | 'evaluations'} x
 * @param {'objective' | 'sample_size'} y
 * @returns {Drawing | string}
 */
function overlay(entries, x, y) {
  const sizes = y === 'sample_size';
  const curves = entries.map(({log}) => series(log, (row) => row[x], (row) => row[y]));
  const points = curves.flat().sort((a, b) => a.x - b.x);
  return points.length === 0 ? 'No iterations yet.' : {
    x: spanning(LOG_AXES[x], points),
    y: sizes ? {title: 'Samples', log: true} : {title: 'Objective'},
    legend: true,
    datasets: entries.map((entry, i) =>
      line(legendLabel(entry), curves[i], color(`series-${i}`), {stepped: sizes})),
  };
}

/** @param {Entry[]} entries @param {string} risk a key of RISKS @returns {Drawing | string} */
function frontier(entries, risk) {
  const points = entries.map(({job, spec}) => {
    const loss = job.result && job.result.loss;
    const x = loss && RISKS[risk](job, loss);
    return loss && isNumber(x) && isNumber(loss.mean) ?
      [{x, y: loss.mean, label: `${jobName(job)} (${riskName(spec)}), mean`}] : [];
  });
  const path = points.flat().sort((a, b) => a.x - b.x);
  return path.length === 0 ? 'Jobs appear here when they finish.' : {
    x: {title: risk},
    y: {title: 'Mean'},
    legend: true,
    datasets: [
      ...entries.map((entry, i) => line(`#${entry.job.id} ${riskName(entry.spec)}`, points[i],
        color(`series-${i}`), {pointRadius: 6, pointHoverRadius: 8, clip: 10})),
      line('', path, color('muted'), {borderWidth: 1, borderDash: [4, 4], pointRadius: 0}),
    ],
  };
}

/** @param {Entry[]} entries */
function summary(entries) {
  const headings = [
    'Job', 'State', 'Measure', '#Objective', '#Mean', '#Std. dev.', '#Evaluations', '#Time',
  ];
  return table(headings, entries.map(({job, spec}, i) => {
    const {estimate, interval} = objectiveOf(job);
    const {mean, std} = (job.result && job.result.loss) || {mean: null, std: null};
    return [
      jobLink(job, i),
      element('span', {}, badge(job.state), ` ${doubts(job).join(', ')}`),
      element('div', {class: 'measure'},
        capitalized(riskName(spec)), muted(measureWords(spec.objective.risk))),
      `${rounded(estimate, interval)} ${margin(estimate, interval)}`,
      number(mean), number(std, 4), count(job.evaluations.values), duration(job.progress.seconds),
    ];
  }));
}

/**
 * Fetches only what may have changed since `old`.
 * @param {string} id
 * @param {Entry | undefined} old
 * @param {AbortSignal} signal
 * @returns {Promise<Entry>}
 */
async function load(id, old, signal) {
  /** @type {Job} */
  const job = await requestJson(jobPath(id), {signal});
  const same = old && old.job.progress.iteration === job.progress.iteration;
  return {
    job,
    spec: old ? old.spec : await requestJson(jobPath(id, '/spec'), {signal}),
    log: same ? old.log : await readLog(id, signal),
  };
}

/** @type {Page} */
export async function comparePage(root, query, signal) {
  setTitle('Compare');
  const ids = [...new Set(query.getAll('id'))];
  if (ids.length === 0 || ids.length > MOST_COMPARED) {
    root.append(emptyState('Choose jobs to compare', `Tick 2 to ${MOST_COMPARED} in the list.`,
      linkButton('All jobs', '#/')));
    return;
  }
  /** @type {Entry[]} */
  let entries = [];
  const risk = element('select', {'aria-label': 'Measure of risk'},
    ...Object.keys(RISKS).map((name) => element('option', {}, name)));
  const plots = [
    new Plot('Mean against risk', signal, () => frontier(entries, risk.value), ['x', 'y']),
    new Plot('Objective by evaluations', signal,
      () => overlay(entries, 'evaluations', 'objective')),
    new Plot('Objective by iteration', signal, () => overlay(entries, 'iteration', 'objective')),
    new Plot('Sample size', signal, () => overlay(entries, 'iteration', 'sample_size')),
  ];
  risk.addEventListener('change', () => plots[0].update());
  plots[0].controls.prepend(risk);
  const designs = element('div', {class: 'stack'});
  const figures = element('div', {class: 'card flush'});
  root.append(
    element('header', {}, element('h1', {}, 'Compare jobs'),
      muted('Run one problem at several levels to see what each cut in risk costs in the mean.')),
    designs, figures,
    element('div', {class: 'panels pairs'}, ...plots.map((plot) => plot.card)));

  await repeat(signal, async () => {
    const before = JSON.stringify(entries.map(({job}) => job));
    entries = await Promise.all(ids.map((id, i) => load(id, entries[i], signal)));
    // Objectives under different measures are not one scale of risk.
    if (before === '[]' && new Set(entries.map(({spec}) => riskName(spec))).size > 1) {
      risk.value = 'Standard deviation';
    }
    if (JSON.stringify(entries.map(({job}) => job)) !== before) {
      const jobs = entries.map(({job}) => job);
      const scrolled = (designs.querySelector('.scroller') || designs).scrollLeft;
      fill(designs, designsCard(jobs, entries.map(({spec}) => spec)), confidencesCard(jobs));
      (designs.querySelector('.scroller') || designs).scrollLeft = scrolled;
      fill(figures, summary(entries));
      plots.forEach((plot) => plot.update());
    }
    return entries.some(({job}) => isActive(job)) ? 1000 : 5000;
  });
}
