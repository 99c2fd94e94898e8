import {canWrite, repeat, requestJson} from './api.js';
import {badge, button, element, emptyState, fill, linkButton, setTitle, table} from './dom.js';
import {capitalized, count, duration, margin, moment, plural, rounded} from './format.js';
import {isActive, jobAddress, jobName, objectiveOf, progressParts} from './job_status.js';
import {MOST_COMPARED} from './page_compare.js';

const STATES = ['running', 'queued', 'paused', 'succeeded', 'failed', 'cancelled'];
const HEADINGS = ['', 'Job', 'State', 'Progress', '#Objective', '#Evaluations', '#Time', 'Created'];

/**
 * The jobs ticked for comparison, which outlast a change of filter or page.
 * @type {Set<string>}
 */
const chosen = new Set();

/** @param {string | null} current */
function filters(current) {
  const links = [null, ...STATES].map((state) => element('a',
    {'href': state ? `#/?state=${state}` : '#/', 'aria-current': state === current && 'true'},
    capitalized(state || 'all')));
  return element('nav', {'class': 'tabs', 'aria-label': 'Filter by state'}, ...links);
}

/** @param {Job} job @param {() => void} changed @returns {Child[][]} */
function cells(job, changed) {
  const {estimate, interval} = objectiveOf(job);
  const box = element('input', {
    'type': 'checkbox',
    'aria-label': `Compare ${jobName(job)}`,
    'change': () => {
      chosen[box.checked ? 'add' : 'delete'](job.id);
      changed();
    },
  });
  box.checked = chosen.has(job.id);
  const warnings = job.warnings.length;
  return [
    [box],
    [element('a', {href: jobAddress(job.id), class: 'name'}, jobName(job)),
      element('span', {class: 'muted id'}, `#${job.id}`)],
    [badge(job.state)],
    [...progressParts(job, false), warnings > 0 &&
      element('span', {class: 'caution'}, plural(warnings, 'warning'))],
    [rounded(estimate, interval),
      element('span', {class: 'muted'}, ` ${margin(estimate, interval)}`)],
    [count(job.evaluations.values)],
    [duration(job.progress.seconds)],
    [moment(job.created_at)],
  ];
}

/**
 * Updates rows in place, so that focus stays where it is.
 * @param {HTMLTableSectionElement} body
 * @param {Job[]} jobs
 * @param {() => void} changed
 */
function showRows(body, jobs, changed) {
  const old = new Map([...body.rows].map((row) => [row.dataset.id, row]));
  old.forEach((row, id) => jobs.some((job) => job.id === id) || row.remove());
  jobs.forEach((job, i) => {
    const row = old.get(job.id) || element('tr', {'data-id': job.id},
      ...HEADINGS.map((heading) => element('td', {class: heading.startsWith('#') && 'number'})));
    cells(job, changed).forEach((content, k) => fill(row.cells[k], ...content));
    if (body.rows[i] !== row) {
      body.insertBefore(row, body.rows[i] || null);
    }
  });
}

/** @param {boolean} filtered */
function nothingToShow(filtered) {
  return filtered ? emptyState('No such jobs', 'No job matches this filter.') :
    emptyState('No jobs yet',
      'A job finds the decision with the least risk. Start from an example or from a CSV file.',
      canWrite() && linkButton('Submit a job', '#/new', 'primary'));
}

/** @type {Page} */
export async function listPage(root, query, signal) {
  setTitle('Jobs');
  const compare = button('Compare', () => {
    location.hash = `/compare?${new URLSearchParams([...chosen].map((id) => ['id', id]))}`;
    chosen.clear();
  });
  const showChoice = () => {
    compare.disabled = chosen.size < 2 || chosen.size > MOST_COMPARED;
    compare.textContent = chosen.size > 0 ? `Compare ${chosen.size}` : 'Compare';
  };
  compare.title = `Tick 2 to ${MOST_COMPARED} jobs to compare them`;
  showChoice();
  const jobs = element('div', {class: 'card flush jobs'}, table(HEADINGS, []));
  const body = /** @type {HTMLTableSectionElement} */ (jobs.querySelector('tbody'));
  const content = element('div');
  const paging = element('div', {class: 'actions'});
  root.append(
    element('header', {class: 'heading'}, element('h1', {}, 'Jobs'),
      element('div', {class: 'actions'}, compare,
        canWrite() && linkButton('New job', '#/new', 'primary'))),
    filters(query.get('state')), content, paging);

  await repeat(signal, async () => {
    /** @type {{jobs: Job[], next: string | null}} */
    const page = await requestJson(`v1/jobs?${query}`, {signal});
    showRows(body, page.jobs, showChoice);
    fill(content, page.jobs.length > 0 ? jobs : nothingToShow(`${query}` !== ''));
    const older = new URLSearchParams(query);
    older.set('after', page.next || '');
    fill(paging, query.has('after') && button('Newer', () => history.back()),
      page.next && linkButton('Older', `#/?${older}`));
    return page.jobs.some(isActive) ? 1000 : 3000;
  });
}
