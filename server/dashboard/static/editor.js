// A plain text area over a coloured copy of its text, which carries line numbers and faults.

import {element} from './dom.js';
import {TOKEN} from './json_text.js';

/** Longer lines are tables of numbers, which are not worth colouring. */
const LONGEST_COLORED = 300;

/** @param {string} text @returns {Child[]} */
function colored(text) {
  /** @type {Child[]} */
  const parts = [];
  let done = 0;
  for (const {0: token, index = 0} of text.length > LONGEST_COLORED ? [] : text.matchAll(TOKEN)) {
    const end = index + token.length;
    const kind = token[0] !== '"' ? 'literal' : text[end] === ':' ? 'key' : 'string';
    if (!'{}[],:'.includes(token)) {
      parts.push(text.slice(done, index), element('span', {class: kind}, token));
      done = end;
    }
  }
  return [...parts, text.slice(done)];
}

/** @param {string} text @param {Fault[]} faults by position within the line */
function lineElement(text, faults) {
  /** @type {Child[]} */
  const parts = [];
  let done = 0;
  for (const {start, end} of faults) {
    const from = Math.max(start, done);
    if (end > from) {
      parts.push(...colored(text.slice(done, from)),
        element('mark', {}, text.slice(from, end) || ' '));
      done = end;
    }
  }
  return element('div', {class: faults.length > 0 && 'faulty'},
    ...parts, ...colored(text.slice(done)));
}

export class Editor {
  /** @param {string} label @param {() => void} edited */
  constructor(label, edited) {
    this.area = element('textarea', {
      'aria-label': label, 'wrap': 'off', 'spellcheck': 'false', 'autocapitalize': 'off',
    });
    this.copy = element('div', {'class': 'copy', 'aria-hidden': 'true'});
    this.callout = element('div', {'class': 'callout', 'hidden': true, 'aria-hidden': 'true'});
    this.element = element('div', {class: 'editor'},
      element('div', {class: 'sheet'}, this.copy, this.area, this.callout));
    /**
     * What each line of the copy shows.
     * @type {string[]}
     */
    this.shown = [];
    /** @type {Fault[]} */
    this.faults = [];
    this.area.addEventListener('input', () => {
      this.showFaults([]);
      edited();
    });
    for (const type of ['click', 'keyup']) {
      this.area.addEventListener(type, () => this.explainAtCaret());
    }
    // The sheet grows with the text, so only the frame around it may scroll.
    this.area.addEventListener('scroll', () => {
      this.element.scrollBy(this.area.scrollLeft, this.area.scrollTop);
      this.area.scrollTo(0, 0);
    });
  }

  get text() {
    return this.area.value;
  }

  /** @param {string} text */
  setText(text) {
    this.area.value = text;
    this.element.scrollTo(0, 0);
    this.showFaults([]);
  }

  /**
   * Counted from 1.
   * @param {number} position
   */
  lineAt(position) {
    return this.text.slice(0, position).split('\n').length;
  }

  /** @param {Fault[]} faults */
  showFaults(faults) {
    this.faults = [...faults].sort((a, b) => a.start - b.start);
    this.callout.hidden = true;
    this.area.setAttribute('aria-invalid', String(faults.length > 0));
    const lines = this.text.split('\n');
    const old = [...this.copy.children];
    let offset = 0;
    this.shown = lines.map((text, i) => {
      const own = this.faults
        .map((fault) => ({...fault, start: fault.start - offset, end: fault.end - offset}))
        .filter(({start}) => start >= 0 && start <= text.length);
      const key = `${text}\n${JSON.stringify(own)}`;
      offset += text.length + 1;
      if (i >= old.length) {
        this.copy.append(lineElement(text, own));
      } else if (key !== this.shown[i]) {
        old[i].replaceWith(lineElement(text, own));
      }
      return key;
    });
    old.slice(lines.length).forEach((line) => line.remove());
  }

  /**
   * Puts the caret at a fault, and its message beneath.
   * @param {Fault} fault
   */
  goTo(fault) {
    this.area.focus({preventScroll: true});
    this.area.setSelectionRange(fault.start, fault.start);
    this.explainAtCaret();
    this.callout.scrollIntoView({block: 'center', inline: 'nearest'});
  }

  explainAtCaret() {
    const caret = this.area.selectionStart;
    const here = this.faults.filter(({start, end}) => start <= caret && caret <= end);
    this.callout.hidden = here.length === 0;
    if (here.length > 0) {
      const line = this.copy.children[this.lineAt(caret) - 1];
      const marks = [...line.querySelectorAll('mark')];
      const rank = this.faults.filter(({start}) => start < here[0].start &&
        this.lineAt(start) === this.lineAt(caret)).length;
      const mark = marks[Math.min(rank, marks.length - 1)];
      this.callout.textContent = here.map((fault) => fault.detail).join('\n');
      this.callout.style.top = `${mark.offsetTop + mark.offsetHeight + 6}px`;
      this.callout.style.left = `${mark.offsetLeft}px`;
    }
  }
}
