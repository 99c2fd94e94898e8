// The runs as a table that sorts, a screen at a time.

import {badge, button, element, fill, muted, table} from './dom.js';
import {count, isNumber, number} from './format.js';
import {RUN_NUMBER, SECONDS, SEED} from './runs_data.js';

const ROWS = 25;
const MOST_OF_A_VECTOR = 4;
const MOST_OF_A_SIDE = 16;

/** @param {Column[]} columns @param {Column[]} plotted those are shown in any case */
function leading(columns, plotted) {
  const first = columns.filter(({entry}) => entry < MOST_OF_A_VECTOR).slice(0, MOST_OF_A_SIDE);
  return columns.filter((column) => first.includes(column) || plotted.includes(column));
}

/**
 * Runs without the figure come last in either direction.
 * @param {NumberedRun[]} runs
 * @param {Column} column
 * @param {number} direction
 */
function sorted(runs, {read}, direction) {
  const known = runs.filter((run) => isNumber(read(run)));
  known.sort((a, b) => direction * (Number(read(a)) - Number(read(b))));
  return known.concat(runs.filter((run) => !isNumber(read(run))));
}

/** @param {Column} column @param {NumberedRun} run */
function cell(column, run) {
  return column === SEED ? String(run.seed) : number(column.read(run), column === SECONDS ? 2 : 6);
}

/** @param {NumberedRun} run @param {Column[]} columns @returns {Child[]} */
function row(run, columns) {
  return [
    count(run.number),
    run.error !== null ? badge('failed') : run.phase === 'validating' ? 'final check' : 'search',
    ...columns.map((column) => cell(column, run)),
    run.error !== null && element('div', {class: 'reason'}, run.error),
  ];
}

export class RunsTable {
  constructor() {
    /** @type {NumberedRun[]} */
    this.runs = [];
    /** @type {Column[]} */
    this.columns = [];
    this.order = {column: RUN_NUMBER, direction: 1};
    this.first = 0;
    this.failedOnly = element('input', {type: 'checkbox', change: () => this.show(0)});
    this.rows = element('div', {class: 'runs scroller'});
    this.earlier = button('Previous', () => this.show(this.first - ROWS), 'small');
    this.later = button('Next', () => this.show(this.first + ROWS), 'small');
    this.place = element('span', {class: 'muted', role: 'status'});
    this.note = muted();
    this.card = element('section', {class: 'card'},
      element('header', {}, element('h2', {}, 'Table of the runs'),
        element('label', {class: 'controls'}, this.failedOnly, 'Failed only')),
      this.rows, element('div', {class: 'actions paging'}, this.earlier, this.later, this.place),
      this.note);
  }

  /** @param {NumberedRun[]} runs @param {Columns} columns @param {Column[]} plotted */
  update(runs, {inputs, outputs}, plotted) {
    const shown = [...leading(inputs, plotted), ...leading(outputs, plotted)];
    this.runs = runs;
    this.columns = [...shown, ...(runs.some(({seed}) => seed !== null) ? [SEED] : []), SECONDS];
    fill(this.note, shown.length < inputs.length + outputs.length &&
      'Some columns are left out. Plot one to see it here, or download them all.');
    this.show(this.first);
  }

  /** @param {Column} column */
  heading(column) {
    const {column: {key}, direction} = this.order;
    const sort = () => {
      const again = this.order.column.key === column.key;
      this.order = {column, direction: again ? -this.order.direction : 1};
      this.show(0);
      [...this.rows.querySelectorAll('button')].filter(({value}) => value === column.key)
        .forEach((pressed) => pressed.focus());
    };
    return element('button', {type: 'button', value: column.key, click: sort}, column.name,
      key === column.key && (direction > 0 ? ' ↑' : ' ↓'));
  }

  /** @param {number} first the place of the first row */
  show(first) {
    const kept = this.runs.filter(({error}) => error !== null || !this.failedOnly.checked);
    const runs = sorted(kept, this.order.column, this.order.direction);
    this.first = first < runs.length ? first : 0;
    const shown = runs.slice(this.first, this.first + ROWS);
    const headings = [this.heading(RUN_NUMBER), 'Kind',
      ...this.columns.map((column) => this.heading(column)),
      shown.some(({error}) => error !== null) ? 'Why it failed' : ''];
    fill(this.rows, table(headings, shown.map((run) => row(run, this.columns))).firstChild);
    this.earlier.disabled = this.first === 0;
    this.later.disabled = this.first + ROWS >= runs.length;
    fill(this.place, runs.length === 0 ? 'None' :
      `${count(this.first + 1)} to ${count(this.first + shown.length)} of ${count(runs.length)}`);
  }
}
