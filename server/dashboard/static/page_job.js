import {jobPath, readEvents, readLog, repeat, requestJson} from './api.js';
import {badge, element, errorNotice, fill, muted, notice, setTitle} from './dom.js';
import {capitalized, moment, riskName, words} from './format.js';
import {actionButtons} from './job_actions.js';
import {DesignCard} from './job_design.js';
import {limitFiguresCard} from './job_limits.js';
import {jobPlots} from './job_plots.js';
import {answerCards, tiles, workersCard} from './job_report.js';
import {isActive, jobName, jobTabs, progressParts, simulates} from './job_status.js';

const REDRAW_MILLISECONDS = 250;
const IDLE_POLL_MILLISECONDS = 5000;
/** A log that grows past this is fetched again, thinned. */
const MOST_POINTS = 3000;

/** @param {Job} job @param {Spec} spec */
function subtitle(job, {task = 'optimize', objective, solver}) {
  const goal = task === 'optimize' ? objective.sense || 'minimize' : words(task);
  const engine = job.result && job.result.method;
  const chosen = solver && engine && engine !== solver.method ? ` (${engine})` : '';
  return [
    `#${job.id}`,
    task === 'check_gradient' ? goal : `${goal} ${riskName({objective})}`,
    task === 'optimize' && solver && `method ${solver.method}${chosen}`,
    moment(job.created_at),
  ].filter(Boolean).join(' · ');
}

class JobView {
  /**
   * @param {HTMLElement} root
   * @param {Job} job
   * @param {Spec} spec
   * @param {Iteration[]} log
   * @param {AbortSignal} signal
   */
  constructor(root, job, spec, log, signal) {
    this.job = job;
    this.spec = spec;
    this.simulates = simulates(spec);
    this.log = log;
    this.signal = signal;
    this.title = element('div', {class: 'title'});
    this.actions = element('div', {class: 'actions'});
    this.status = element('div', {class: 'status'});
    this.failure = element('div');
    this.error = element('div');
    this.design = new DesignCard();
    this.answer = element('div', {class: 'rest'});
    this.tiles = element('div', {class: 'tiles'});
    this.workers = element('div');
    this.limitFigures = element('div');
    this.plots = jobPlots(this, signal);
    this.shownOutcome = '';
    this.redrawDue = false;
    /** Ends the wait between two looks at the job. */
    this.wake = () => {};
    root.append(
      element('header', {class: 'heading'},
        element('div', {}, this.title, muted(subtitle(job, spec))), this.actions),
      this.simulates ? jobTabs(job.id, 'job') : '', this.status, this.failure, this.error,
      element('div', {class: 'answer'}, this.design.card, this.answer), this.workers,
      element('h2', {class: 'part'}, 'How it was found'), this.tiles,
      element('div', {class: 'panels'}, ...this.plots.map((plot) => plot.card)),
      this.limitFigures);
    this.redraw();
  }

  /** The parts that hold the reader's focus and choices change only with the job's outcome. */
  redrawOutcome() {
    const {job} = this;
    const outcome = JSON.stringify([isActive(job) || job.state, job.result, job.warnings]);
    if (outcome === this.shownOutcome) {
      return;
    }
    this.shownOutcome = outcome;
    const hadFocus = this.actions.contains(document.activeElement);
    const context = {
      view: this,
      changed: () => {
        fill(this.failure);
        this.wake();
      },
      failed: (/** @type {unknown} */ error) => fill(this.failure, errorNotice(error)),
    };
    fill(this.actions, ...actionButtons(context, (this.spec.task || 'optimize') === 'optimize'));
    if (hadFocus && this.actions.firstElementChild instanceof HTMLElement) {
      this.actions.firstElementChild.focus();
    }
    const constraints = (job.result && job.result.constraints) || [];
    this.design.update(job, this.spec);
    fill(this.answer, ...answerCards(job, this.spec));
    fill(this.limitFigures, constraints.length > 0 && limitFiguresCard(constraints));
  }

  redraw() {
    const {job} = this;
    setTitle(jobName(job));
    fill(this.title, element('h1', {}, jobName(job)), badge(job.state),
      ...(isActive(job) || job.error ? [] : progressParts(job, false)));
    fill(this.status, ...(isActive(job) ? progressParts(job, true) : []));
    fill(this.error,
      job.error && notice('error', element('strong', {}, `${capitalized(words(job.error.code))}. `),
        capitalized(job.error.detail)));
    if (isActive(job)) {
      this.design.update(job, this.spec);
    }
    fill(this.tiles, ...tiles(job, this.spec));
    fill(this.workers, workersCard(job.progress.workers));
    this.redrawOutcome();
    this.plots.forEach((plot) => plot.update());
  }

  redrawSoon() {
    if (!this.redrawDue) {
      this.redrawDue = true;
      setTimeout(() => {
        this.redrawDue = false;
        if (!this.signal.aborted) {
          this.redraw();
        }
      }, REDRAW_MILLISECONDS);
    }
  }

  lastIteration() {
    return this.log.length > 0 ? this.log[this.log.length - 1].iteration : 0;
  }

  /** Follows the event stream until the job stops or the log needs thinning. */
  async stream() {
    const enough = new AbortController();
    const stop = () => enough.abort();
    this.signal.addEventListener('abort', stop, {signal: enough.signal});
    const path = jobPath(this.job.id, `/events?after=${this.lastIteration()}`);
    await readEvents(path, enough.signal, (type, data) => {
      if (type === 'job') {
        this.job = data;
      } else if (type === 'iteration') {
        this.log.push(data);
      }
      if (!isActive(this.job) || this.log.length > MOST_POINTS) {
        stop();
      }
      this.redrawSoon();
    }).finally(stop);
  }

  /** Catches up with the job, and then waits for news of it. */
  async follow() {
    const {signal} = this;
    const woken = new Promise((resolve) => {
      this.wake = () => resolve(undefined);
      setTimeout(this.wake, IDLE_POLL_MILLISECONDS);
    });
    const before = JSON.stringify(this.job);
    this.job = await requestJson(jobPath(this.job.id), {signal});
    if (this.job.progress.iteration !== this.lastIteration() || this.log.length > MOST_POINTS) {
      this.log = await readLog(this.job.id, signal);
      this.redraw();
    } else if (JSON.stringify(this.job) !== before) {
      this.redraw();
    }
    if (isActive(this.job)) {
      await this.stream();
      return REDRAW_MILLISECONDS;
    }
    await woken;
    return 0;
  }
}

/** @type {Page} */
export async function jobPage(root, query, signal) {
  const id = query.get('id') || '0';
  const [job, spec, log] = await Promise.all([
    requestJson(jobPath(id), {signal}), requestJson(jobPath(id, '/spec'), {signal}),
    readLog(id, signal),
  ]);
  const view = new JobView(root, job, spec, log, signal);
  await repeat(signal, () => view.follow());
}
