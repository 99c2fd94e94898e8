// The design that a job has reached, and its objective.

import {bar, element, fill, muted, table} from './dom.js';
import {
  capitalized, count, isNumber, margin, measureWords, number, plural, rounded,
} from './format.js';
import {isActive, objectiveOf} from './job_status.js';

/** @typedef {{block: string, label: string, value: Figure}} Entry */

const MOST_ROWS = 300;
/** As many as the daemon names in a summary, and gives of a running job. */
const MOST_NAMED = 4;
const MOST_IN_PROGRESS = 100;

/**
 * Each variable's block, its label or index within the block, and its value.
 * @param {Job} job
 * @returns {Entry[]}
 */
export function designEntries({result, progress}) {
  if (!result) {
    return Object.entries(progress.variables || {}).map(([name, value]) => {
      const [, block = name, label = ''] = /^([^[]+)\[([^]*)\]$/.exec(name) || [];
      return {block, label, value};
    });
  }
  return Object.entries(result.variables || {}).flatMap(([block, values]) =>
    values && typeof values === 'object' ?
      Object.entries(values).map(([label, value]) => ({block, label, value})) :
      [{block, label: '', value: values}]);
}

/** @param {Entry} entry */
export function entryName({block, label}) {
  return label ? `${block}[${label}]` : block;
}

/** @param {Entry[]} entries @param {boolean} bySize */
function variablesTable(entries, bySize) {
  /** @type {Map<string, number[]>} */
  const ranges = new Map();
  for (const {block, value} of entries) {
    const [least, most] = ranges.get(block) || [0, 0];
    ranges.set(block, [Math.min(least, value || 0), Math.max(most, value || 0)]);
  }
  const ordered = bySize ?
    [...entries].sort((a, b) => Math.abs(b.value || 0) - Math.abs(a.value || 0)) : entries;
  return table(['Variable', '#Value', ''], ordered.slice(0, MOST_ROWS).map((entry) => {
    const [least, most] = ranges.get(entry.block) || [0, 0];
    return [entryName(entry), number(entry.value, 7),
      entry.label && bar(entry.value || 0, least, most)];
  }));
}

/** @param {Job} job @param {Entry[]} entries */
function decisionText({summary}, entries) {
  if (summary) {
    return summary.decision;
  }
  const named = entries.slice(0, MOST_NAMED)
    .map((entry) => `${entryName(entry)} = ${number(entry.value, 4)}`);
  return named.join(', ') + (entries.length > MOST_NAMED ? ', …' : '');
}

/** @param {Job} job @param {Spec} spec @returns {Child[]} */
function objectiveParts(job, spec) {
  const {estimate, interval} = objectiveOf(job);
  const loss = job.result && job.result.loss;
  const checked = job.result && job.result.objective && isNumber(job.result.objective.estimate);
  const spread = margin(estimate, interval);
  const {measure = ''} = spec.objective.risk || {};
  const isPlain = loss && loss.std === 0 && !['probability', 'std'].includes(measure);
  return !isNumber(estimate) ? [] : [
    element('p', {}, 'Objective ', element('strong', {}, rounded(estimate, interval)),
      !checked ? ', not checked' : spread && ` ${spread} (95%)`),
    !isPlain && muted(`${capitalized(measureWords(spec.objective.risk))}.`),
  ];
}

/** It is updated in place, which keeps the reader's choices while a job runs. */
export class DesignCard {
  constructor() {
    /** @type {Entry[]} */
    this.entries = [];
    this.title = element('h2');
    this.decision = element('p', {class: 'decision'});
    this.objective = element('div', {class: 'objective'});
    this.label = element('summary');
    this.rows = element('div', {class: 'solution', tabindex: 0});
    this.note = muted();
    this.bySize = element('input', {type: 'checkbox', change: () => this.showRows()});
    this.order = element('label', {class: 'muted'}, this.bySize, ' Largest first');
    this.details = element('details', {}, this.label, this.order, this.rows, this.note);
    this.card = element('section', {class: 'card design'},
      this.title, this.decision, this.objective, this.details);
  }

  showRows() {
    fill(this.rows, variablesTable(this.entries, this.bySize.checked));
  }

  /** @param {Job} job @param {Spec} spec */
  update(job, spec) {
    const entries = designEntries(job);
    const many = entries.length > MOST_NAMED;
    if (entries.length !== this.entries.length) {
      this.details.open = many;
      this.bySize.checked = entries.filter(({value}) => value === 0).length > 10;
    }
    this.entries = entries;
    this.card.hidden = entries.length === 0 || spec.task === 'check_gradient';
    this.order.hidden = !many;
    fill(this.title,
      isActive(job) ? 'Current design' : job.state === 'succeeded' ? 'Design' : 'Last design');
    fill(this.decision, ...decisionText(job, entries).split(', ').flatMap((piece, i, all) =>
      [element('span', {}, piece, i + 1 < all.length && ','), ' ']));
    fill(this.objective, ...objectiveParts(job, spec));
    fill(this.label, many ? plural(entries.length, 'variable') : 'More digits');
    fill(this.note,
      entries.length > MOST_ROWS &&
        `${MOST_ROWS} of ${count(entries.length)} variables. The download has them all.`,
      isActive(job) && entries.length === MOST_IN_PROGRESS &&
        `A running job shows no more than its first ${MOST_IN_PROGRESS} variables.`);
    this.showRows();
  }
}
