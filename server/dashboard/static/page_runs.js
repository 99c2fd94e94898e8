import {jobFile, jobPath, repeat, requestJson} from './api.js';
import {
  badge, button, element, emptyState, errorNotice, fill, muted, notice, saveFile, setTitle,
} from './dom.js';
import {count, plural} from './format.js';
import {isActive, jobName, jobTabs} from './job_status.js';
import {columnsOf, RunReader} from './runs_data.js';
import {RunsPlot} from './runs_plot.js';
import {RunsTable} from './runs_table.js';

/** While pages keep coming, drawing each would slow the reading. */
const REDRAW_MILLISECONDS = 1500;

class RunsView {
  /** @param {HTMLElement} root @param {string} id @param {AbortSignal} signal */
  constructor(root, id, signal) {
    this.signal = signal;
    this.reader = new RunReader(id);
    this.title = element('div', {class: 'title'});
    this.tally = muted();
    this.failure = element('div');
    this.rest = element('div');
    this.simulator = element('select', {'aria-label': 'Simulator', 'change': () => this.redraw()});
    this.plot = new RunsPlot(signal, () => this.redraw());
    this.table = new RunsTable();
    this.views = element('div', {class: 'stack', hidden: true},
      this.plot.plot.card, this.table.card);
    this.empty = emptyState('No runs', 'This job has not run a simulator.');
    this.empty.hidden = this.simulator.hidden = true;
    /** The job as it was before its runs were last read to their end. */
    this.readFor = '';
    this.drawn = {at: -Infinity, runs: -1, whole: false};
    const download = () => jobFile(id, '/runs?format=csv').then(
      (blob) => saveFile(`job-${id}-runs.csv`, blob),
      (error) => fill(this.failure, errorNotice(error)));
    root.append(
      element('header', {class: 'heading'}, element('div', {}, this.title, this.tally),
        element('div', {class: 'actions'}, this.simulator, button('Download CSV', download))),
      jobTabs(id, 'runs'), this.failure, this.rest, this.empty, this.views);
  }

  /** The runs of the simulator that the reader has chosen. */
  chosenRuns() {
    const names = new Set(this.reader.runs.map((run) => run.simulator));
    const known = new Set([...this.simulator.options].map(({value}) => value));
    this.simulator.append(...[...names].filter((name) => !known.has(name))
      .map((name) => element('option', {value: name}, name)));
    this.simulator.hidden = names.size < 2;
    return this.reader.runs.filter((run) => run.simulator === this.simulator.value);
  }

  showExtent() {
    const {reader} = this;
    const failed = reader.runs.filter((run) => run.error !== null).length;
    const held = reader.hasMore && reader.isFull();
    fill(this.tally, plural(reader.runs.length, 'run'), failed > 0 && `, ${count(failed)} failed`,
      reader.hasMore && (held ? ' so far' : ' so far; reading more…'));
    fill(this.rest, held && notice('warning', 'These are only the first runs. ',
      button('Read more', () => {
        reader.makeRoom();
        this.showExtent();
      }, 'link')));
  }

  redraw() {
    const runs = this.chosenRuns();
    const columns = columnsOf(runs);
    this.views.hidden = runs.length === 0;
    this.empty.hidden = runs.length > 0;
    this.plot.update(runs, columns);
    this.table.update(runs, columns, this.plot.axes);
    this.showExtent();
  }

  redrawIfDue() {
    const {reader, drawn} = this;
    const whole = !reader.hasMore || reader.isFull();
    const isNew = reader.runs.length !== drawn.runs || whole !== drawn.whole;
    if (isNew && (whole || performance.now() - drawn.at > REDRAW_MILLISECONDS)) {
      this.redraw();
      this.drawn = {at: performance.now(), runs: reader.runs.length, whole};
    }
  }

  /** Gives the milliseconds until there may be more to read. */
  async follow() {
    const {reader, signal} = this;
    /** @type {Job} */
    const job = await requestJson(jobPath(reader.id), {signal});
    setTitle(`Runs of ${jobName(job)}`);
    fill(this.title, element('h1', {}, jobName(job)), badge(job.state));
    const stamp = JSON.stringify([job.state, job.evaluations]);
    let due = reader.hasMore ? !reader.isFull() : isActive(job) || stamp !== this.readFor;
    while (due) {
      await reader.readPage(signal);
      this.redrawIfDue();
      due = reader.hasMore && !reader.isFull();
    }
    this.readFor = stamp;
    return isActive(job) ? 1000 : 5000;
  }
}

/** @type {Page} */
export async function runsPage(root, query, signal) {
  const view = new RunsView(root, query.get('id') || '0', signal);
  await repeat(signal, () => view.follow());
}
