// The card that turns a file into a dataset, and the dataset into a job.

import {ApiError, requestJson} from './api.js';
import {button, card, element, errorNotice, field, fill, muted, notice} from './dom.js';
import {capitalized, count, plural, words} from './format.js';

/** The reading options of POST /v1/datasets, each with a hint. */
const OPTIONS = [
  ['delimiter', 'comma, tab, …'], ['decimal', 'point or comma'], ['header', 'true or false'],
  ['encoding', 'windows-1250'], ['date_column', 'label or none'], ['date_order', 'dmy, mdy, ymd'],
  ['skip_rows', '0'], ['skip_footer', '0'], ['ignore', 'labels'], ['gap', 'n/a'],
  ['pivot', 'label or none'], ['sheet', 'name or position'],
];
const MOST_LABELS = 12;

/**
 * Counts the columns under each part of labels such as "Close: AAA". Empty unless all have two.
 * @param {string[]} columns
 */
function groupsOf(columns) {
  const parts = columns.map((label) => label.split(': '));
  /** @type {Map<string, number>} */
  const groups = new Map();
  for (const side of parts.every(({length}) => length === 2) ? [0, 1] : []) {
    parts.forEach((part) => groups.set(part[side], (groups.get(part[side]) || 0) + 1));
  }
  return groups;
}

/** @param {string[]} columns */
function groupChoice(columns) {
  const groups = [...groupsOf(columns).keys()];
  const choice = element('select', {},
    ...groups.map((group) => element('option', {value: group}, group)));
  choice.value = ['Adj Close', 'Close'].find((group) => groups.includes(group)) || groups[0];
  return choice;
}

/**
 * Least CVaR of a long-only portfolio.
 * @param {Dataset} dataset
 * @param {boolean} prices
 * @param {string} group the part of their labels that chooses the columns; empty for all
 */
function portfolioSpec({id, name, columns}, prices, group) {
  const size = group ? groupsOf(columns).get(group) : columns.length;
  return {
    name: `least CVaR of ${name || `dataset ${id}`}`,
    variables: [{name: 'weights', size, lower: 0}],
    uncertainty: [{
      name: 'returns', distribution: 'scenarios', dataset: id,
      columns: group ? [group] : undefined, transform: prices ? 'returns' : undefined,
    }],
    objective: {model: {type: 'portfolio'}, risk: {measure: 'cvar', level: 0.95}},
    constraints: [{name: 'budget', type: 'linear', coefficients: 1, equals: 1}],
  };
}

/** @param {unknown} value @returns {string} */
function phrase(value) {
  if (value === null || typeof value !== 'object') {
    return value === null ? '' : String(value);
  }
  return Object.entries(value).map(([name, item]) =>
    (Array.isArray(value) ? '' : `${words(name)}: `) + phrase(item)).join('\n');
}

/** @param {Dataset} dataset @param {(spec: object) => void} use @returns {Child[]} */
function describe(dataset, use) {
  const {id, columns, rows, read_as: reading, warnings} = dataset;
  const more = columns.length - MOST_LABELS;
  const group = groupChoice(columns);
  const facts = Object.entries(reading).filter(([, value]) => phrase(value)).flatMap(
    ([name, value]) =>
      [element('dt', {}, capitalized(words(name))), element('dd', {}, phrase(value))]);
  return [
    notice('success', `Dataset ${id}: ${plural(rows, 'row')}, ${plural(columns.length, 'column')}`),
    element('div', {class: 'chips'},
      ...columns.slice(0, MOST_LABELS).map((label) => element('span', {}, label)),
      more > 0 && `and ${count(more)} more`),
    ...warnings.map((warning) => notice('warning', warning)),
    element('details', {}, element('summary', {}, 'How it was read'), element('dl', {}, ...facts)),
    group.length > 0 && field('Columns to use', group),
    muted('Start a portfolio job from it. Its columns hold:'),
    element('div', {class: 'actions'},
      button('Prices', () => use(portfolioSpec(dataset, true, group.value))),
      button('Returns', () => use(portfolioSpec(dataset, false, group.value)))),
  ];
}

/** @param {(spec: object) => void} use */
export function uploadCard(use) {
  const outcome = element('div', {class: 'stack tight'});
  const file = element('input', {'type': 'file', 'aria-label': 'Table file'});
  const inputs = OPTIONS.map(([name, placeholder]) => element('input', {name, placeholder}));
  const options = element('details', {}, element('summary', {}, 'Reading options'),
    element('div', {class: 'fields'},
      ...inputs.map((input) => field(capitalized(words(input.name)), input))),
    element('button', {class: 'button'}, 'Read again'));

  /** @param {Event} event */
  const upload = async (event) => {
    event.preventDefault();
    const [body] = file.files || [];
    if (!body) {
      return;
    }
    const given = inputs.filter((input) => input.value).map(({name, value}) => [name, value]);
    const query = new URLSearchParams([['name', body.name], ...given]);
    inputs.forEach((input) => input.removeAttribute('aria-invalid'));
    fill(outcome, muted('Reading…'));
    try {
      const dataset = await requestJson(`v1/datasets?${query}`, {method: 'POST', body});
      fill(outcome, ...describe(dataset, use));
    } catch (error) {
      fill(outcome, errorNotice(error));
      const cause = inputs.find(({name}) =>
        error instanceof ApiError && name === error.problem.option);
      if (cause) {
        options.open = true;
        cause.setAttribute('aria-invalid', 'true');
        cause.focus();
      }
    }
  };
  file.addEventListener('change', upload);
  return card('Your data', element('form', {class: 'stack tight', submit: upload},
    muted('A CSV or .xlsx file, with a row for each scenario or date and a column for each ' +
      'quantity. It may be packed with gzip or zip.'),
    file, outcome, options));
}
