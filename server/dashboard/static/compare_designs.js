// Several jobs' designs and verdicts, side by side.

import {card, element, muted, table} from './dom.js';
import {count, margin, number, riskName, rounded} from './format.js';
import {designEntries, entryName} from './job_design.js';
import {probabilityText, verdictBadge} from './job_limits.js';
import {isActive, jobAddress, jobName, objectiveOf, statusText} from './job_status.js';

const MOST_VARIABLES = 20;

/** @param {Job} job @param {number} place among those compared, which sets its colour */
export function jobLink(job, place) {
  const swatch = element('span', {class: 'swatch'});
  swatch.style.background = `var(--series-${place})`;
  return element('span', {}, swatch,
    element('a', {href: jobAddress(job.id), class: 'name'}, jobName(job)),
    job.name && element('span', {class: 'muted'}, ` #${job.id}`));
}

/**
 * For each name that any job has, each job's item of that name. Namesakes get a row each.
 * @template Item
 * @param {Item[][]} lists
 * @param {(item: Item) => string} nameOf
 * @returns {{name: string, items: (Item | undefined)[]}[]}
 */
function aligned(lists, nameOf) {
  /** @type {Map<string, {name: string, items: (Item | undefined)[]}>} */
  const rows = new Map();
  lists.forEach((list, place) => list.forEach((item) => {
    const name = nameOf(item);
    let key = name;
    while ((rows.get(key) || {items: []}).items[place]) {
      key += '\0';
    }
    const row = rows.get(key) || {name, items: lists.map(() => undefined)};
    row.items[place] = item;
    rows.set(key, row);
  }));
  return [...rows.values()];
}

/** @param {ConstraintReport | undefined} constraint */
function limitCell(constraint) {
  const probability = constraint && constraint.failure_probability;
  return !constraint ? '–' : element('div', {}, verdictBadge(constraint),
    probability && muted(`failure probability ${probabilityText(probability)}`));
}

/** @param {Job} job @param {Spec} spec */
function objectiveCell(job, spec) {
  const {estimate, interval} = objectiveOf(job);
  return element('div', {}, `${rounded(estimate, interval)} ${margin(estimate, interval)}`,
    muted(riskName(spec)));
}

/** @param {Job[]} jobs @param {Spec[]} specs */
export function designsCard(jobs, specs) {
  const variables = aligned(jobs.map(designEntries), entryName).map(({name, items}) => {
    const values = items.map((entry) => entry && entry.value);
    const known = values.map((value) => value || 0);
    return {name, values, spread: Math.max(...known) - Math.min(...known)};
  });
  const many = variables.length > MOST_VARIABLES;
  const shown = many ? variables.sort((a, b) => b.spread - a.spread) : variables;
  const limits = aligned(jobs.map(({result}) => (result && result.constraints) || []),
    ({name}) => name);
  return card('Designs',
    element('div', {class: 'designs'}, table(['', ...jobs.map(jobLink)], [
      ...shown.slice(0, MOST_VARIABLES).map(({name, values}) =>
        [name, ...values.map((value) => number(value, 5))]),
      ...limits.map(({name, items}) => [`Limit ${name}`, ...items.map(limitCell)]),
      ['Objective', ...jobs.map((job, i) => objectiveCell(job, specs[i]))],
      ['Search', ...jobs.map((job) => isActive(job) ? 'Not finished' : statusText(job))],
    ])),
    many &&
      muted(`The ${MOST_VARIABLES} of ${count(variables.length)} variables that differ most.`));
}

/** @param {Job[]} jobs */
export function confidencesCard(jobs) {
  return jobs.some(({summary}) => summary) && card('How sure each is',
    element('div', {class: 'confidences'}, ...jobs.map((job, place) => job.summary &&
      element('div', {}, jobLink(job, place), element('p', {}, job.summary.confidence)))));
}
