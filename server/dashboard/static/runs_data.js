// A job's runs, read page by page, and the figures that they have.

import {jobPath, requestJson} from './api.js';

/** In numbers, since one run may hold thousands: a page's size, and what is read unasked. */
const PAGE_NUMBERS = 100000;
const HELD_NUMBERS = 3000000;
/** What a run's other members weigh, in numbers. */
const RUN_OVERHEAD = 20;
const FIRST_PAGE_RUNS = 100;
const MOST_ENTRIES = 1000;

/** @param {Run} run */
function weight({inputs, outputs}) {
  return [...Object.values(inputs), ...Object.values(outputs || {})].reduce(
    (/** @type {number} */ sum, value) => sum + (Array.isArray(value) ? value.length : 1),
    RUN_OVERHEAD);
}

export class RunReader {
  /** @param {string} id */
  constructor(id) {
    this.id = id;
    /** @type {NumberedRun[]} */
    this.runs = [];
    /** The last page gives no `next`, so it is read again from where it began. */
    this.cursor = {after: 0, runs: 0};
    this.hasMore = true;
    this.heaviest = 0;
    this.room = HELD_NUMBERS;
  }

  isFull() {
    return this.runs.length * this.heaviest >= this.room;
  }

  makeRoom() {
    this.room += HELD_NUMBERS;
  }

  /** @param {AbortSignal} signal */
  async readPage(signal) {
    const limit = this.heaviest ? Math.ceil(PAGE_NUMBERS / this.heaviest) : FIRST_PAGE_RUNS;
    /** @type {{runs: Run[], next: number | null}} */
    const page = await requestJson(
      jobPath(this.id, `/runs?after=${this.cursor.after}&limit=${limit}`), {signal});
    this.runs.length = this.cursor.runs;
    for (const run of page.runs) {
      this.runs.push({...run, number: this.runs.length + 1});
      this.heaviest = Math.max(this.heaviest, weight(run));
    }
    this.hasMore = page.next !== null;
    if (page.next !== null) {
      this.cursor = {after: page.next, runs: this.runs.length};
    }
  }
}

/** @type {Column} */
export const RUN_NUMBER = {name: 'Run', key: 'number', entry: 0, read: (run) => run.number};
/** @type {Column} */
export const SEED = {name: 'Seed', key: 'seed', entry: 0, read: (run) => run.seed};
/** @type {Column} */
export const SECONDS = {name: 'Seconds', key: 'seconds', entry: 0, read: (run) => run.seconds};

/** @param {Run[]} runs @param {'inputs' | 'outputs'} side @returns {Column[]} */
function sideColumns(runs, side) {
  const example = runs.find((run) => run[side]);
  return Object.entries((example && example[side]) || {}).flatMap(([field, values]) =>
    [values].flat().slice(0, MOST_ENTRIES).map((_, entry) => {
      const name = Array.isArray(values) ? `${field}[${entry}]` : field;
      /** @param {Run} run */
      const read = (run) => {
        const value = (run[side] || {})[field];
        return Array.isArray(value) ? value[entry] : entry === 0 ? value : null;
      };
      return {name, key: `${side}.${name}`, entry, read};
    }));
}

/**
 * A vector has a column for each entry.
 * @param {Run[]} runs of one simulator
 * @returns {Columns}
 */
export function columnsOf(runs) {
  return {inputs: sideColumns(runs, 'inputs'), outputs: sideColumns(runs, 'outputs')};
}
