import {ApiError, canWrite, jobPath, request, requestJson} from './api.js';
import {
  ask, button, card, element, emptyState, errorNotice, fill, linkButton, muted, notice, setTitle,
} from './dom.js';
import {Editor} from './editor.js';
import {plural} from './format.js';
import {jobAddress} from './job_status.js';
import {indent, locate, locatePosition} from './json_text.js';
import {uploadCard} from './upload.js';

const FIRST_EXAMPLE = 'newsvendor';

/** The text in the editor and whether it was typed in, kept while other pages are visited. */
const draft = {text: '', edited: false};

/** @param {string} path @param {AbortSignal} signal */
async function readSpec(path, signal) {
  return indent(await (await request(path, {signal})).text());
}

/** @param {string} name */
function examplePath(name) {
  return `static/examples/${name}.json`;
}

/** @param {string} text @param {unknown} error @returns {Fault[]} */
function faultsOf(text, error) {
  if (!(error instanceof ApiError)) {
    return [];
  }
  const {errors, line, column = 1, detail} = error.problem;
  if (errors) {
    return locate(text, errors);
  }
  return line === undefined ? [] : [locatePosition(text, line, column, detail)];
}

class SpecForm {
  constructor() {
    this.verdict = element('div', {class: 'stack tight'});
    this.editor = new Editor('Job spec, as JSON', () => this.remember(true));
    this.buttons = [
      button('Check', () => this.send(true)), button('Submit', () => this.send(false), 'primary'),
    ];
    this.key = '';
    this.editor.area.addEventListener('keydown', (event) => {
      if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) {
        this.buttons[1].click();
      }
    });
  }

  /**
   * Each text has its own idempotency key, so that trying again cannot make a second job.
   * @param {boolean} edited
   */
  remember(edited) {
    Object.assign(draft, {text: this.editor.text, edited});
    this.key = crypto.getRandomValues(new Uint32Array(4)).join('-');
    this.verdict.classList.add('stale');
  }

  /** @param {string} text @param {boolean} edited */
  setText(text, edited = false) {
    this.editor.setText(text);
    this.remember(edited);
    fill(this.verdict);
  }

  /**
   * Asks first if that would lose what was typed.
   * @param {() => Promise<string>} source
   */
  replace(source) {
    const action = async () => this.setText(await source());
    if (draft.edited) {
      ask('Replace your spec?', [muted('Your changes have not been submitted.')],
        {label: 'Replace', kind: 'danger', action});
    } else {
      action().catch((error) => this.report(errorNotice(error)));
    }
  }

  /** @param {HTMLElement[]} parts */
  report(...parts) {
    this.verdict.classList.remove('stale');
    this.verdict.replaceChildren(...parts);
  }

  /** @param {Fault[]} faults */
  reportFaults(faults) {
    const {editor} = this;
    editor.showFaults(faults);
    const items = editor.faults.map((fault) => element('li', {},
      button(`Line ${editor.lineAt(fault.start)}`, () => editor.goTo(fault), 'link'),
      ` ${fault.detail}`));
    this.report(notice('error', element('strong', {}, `${plural(faults.length, 'fault')} to mend`),
      element('ul', {}, ...items)));
    editor.goTo(editor.faults[0]);
  }

  /** @param {boolean} dryRun */
  async send(dryRun) {
    const body = this.editor.text;
    this.buttons.forEach((each) => each.setAttribute('disabled', ''));
    try {
      const reply = await requestJson(dryRun ? 'v1/jobs?dry_run=true' : 'v1/jobs',
        {method: 'POST', body, headers: dryRun ? {} : {'Idempotency-Key': this.key}});
      this.editor.showFaults([]);
      this.report(notice('success', 'The spec is valid.'),
        ...reply.warnings.map((/** @type {string} */ warning) => notice('warning', warning)));
      if (!dryRun) {
        draft.edited = false;
        location.hash = jobAddress(reply.id);
      }
    } catch (error) {
      const faults = body === this.editor.text ? faultsOf(body, error) : [];
      if (faults.length > 0) {
        this.reportFaults(faults);
      } else {
        this.report(errorNotice(error));
      }
    }
    this.buttons.forEach((each) => each.removeAttribute('disabled'));
  }
}

/** @type {Page} */
export async function submitPage(root, query, signal) {
  setTitle('New job');
  if (!canWrite()) {
    root.append(emptyState('Your token is read-only', 'It can watch jobs, but not submit them.',
      linkButton('All jobs', '#/')));
    return;
  }
  const copied = query.get('copy');
  /** @type {[string[], string, unknown]} */
  const [examples, text] = await Promise.all([
    requestJson('static/examples.json', {signal}),
    copied ? readSpec(jobPath(copied, '/spec'), signal) :
      draft.text || readSpec(examplePath(FIRST_EXAMPLE), signal),
    request('v1/jobs?limit=1', {signal}), // asks for a token now, rather than after the typing
  ]);
  const form = new SpecForm();
  const choices = examples.map((name) => button(name.replace(/[-_]/g, ' '),
    () => form.replace(() => readSpec(examplePath(name), signal)), 'small'));
  root.append(
    element('header', {class: 'heading'},
      element('div', {}, element('h1', {}, 'New job'), muted(copied ?
        `A copy of job #${copied}. Credentials for workers are not copied.` :
        'Name the variables, what is uncertain, and the loss whose risk should be least.')),
      element('div', {class: 'actions'}, ...form.buttons)),
    element('div', {class: 'workbench'},
      element('div', {class: 'stack tight'}, form.editor.element, form.verdict),
      element('div', {class: 'stack'},
        card('Examples', element('div', {class: 'actions'}, ...choices)),
        uploadCard((spec) => form.replace(async () => indent(JSON.stringify(spec)))))));
  form.setText(text, !copied && draft.edited);
}
