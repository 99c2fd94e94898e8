// Building blocks of pages. Strings always become text nodes, so no user's text is read as markup.

/** @param {Child[]} children */
function present(children) {
  return /** @type {(Node | string)[]} */ (children.filter(Boolean));
}

/**
 * Makes an element. A function listens to the event of its name; false leaves an attribute out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | ((event: Event) => unknown)>} attributes
 * @param {Child[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') {
      made.addEventListener(name, value);
    } else if (value !== false) {
      made.setAttribute(name, value === true ? '' : String(value));
    }
  }
  made.append(...present(children));
  return made;
}

/**
 * Replaces the children unless they would look the same, which keeps focus and selected text.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  const nodes = present(children).map((child) =>
    typeof child === 'string' ? document.createTextNode(child) : child);
  const old = parent.childNodes;
  if (nodes.length !== old.length || nodes.some((node, i) => !node.isEqualNode(old[i]))) {
    parent.replaceChildren(...nodes);
  }
}

/** @param {string} label @param {() => unknown} action @param {string} kind */
export function button(label, action, kind = '') {
  return element('button', {type: 'button', class: `button ${kind}`, click: action}, label);
}

/** @param {string} label @param {string} href @param {string} kind */
export function linkButton(label, href, kind = '') {
  return element('a', {href, class: `button ${kind}`}, label);
}

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return element('section', {class: 'card'}, element('h2', {}, title), ...children);
}

/** @param {string} label @param {HTMLElement} control @param {Child[]} more */
export function field(label, control, ...more) {
  return element('label', {class: 'field'}, element('span', {}, label), control, ...more);
}

/** @param {Child[]} children */
export function muted(...children) {
  return element('p', {class: 'muted'}, ...children);
}

/** @param {'error' | 'warning' | 'success'} kind @param {Child[]} children */
export function notice(kind, ...children) {
  const role = kind === 'error' ? 'alert' : 'status';
  return element('div', {class: `notice ${kind}`, role}, ...children);
}

/** @param {unknown} error */
export function errorNotice(error) {
  return notice('error', error instanceof Error ? error.message : String(error));
}

/** @param {string} text @param {string} kind */
export function badge(text, kind = text) {
  return element('span', {class: `badge ${kind}`}, text);
}

/**
 * A bar from zero.
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
export function bar(value, least, most) {
  const filled = element('div', {class: value < 0 ? 'negative' : false});
  const unit = 100 / (most - least || 1);
  filled.style.marginLeft = `${(Math.min(value, 0) - least) * unit}%`;
  filled.style.width = `${Math.abs(value) * unit}%`;
  return element('div', {class: 'bar'}, filled);
}

/** @param {string} title @param {string} text @param {Child} action */
export function emptyState(title, text, action = null) {
  return element('div', {class: 'card empty'}, element('h2', {}, title), muted(text), action);
}

/**
 * @param {(string | Node)[]} headings an element, or text that begins with #, is over numbers
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const kinds = headings.map((heading) =>
    ({class: (typeof heading !== 'string' || heading.startsWith('#')) && 'number'}));
  const head = headings.map((heading, i) =>
    element('th', kinds[i], typeof heading === 'string' ? heading.replace('#', '') : heading));
  const body = rows.map((row) =>
    element('tr', {}, ...row.map((cell, i) => element('td', kinds[i], cell))));
  return element('div', {class: 'scroller'}, element('table', {},
    element('thead', {}, element('tr', {}, ...head)), element('tbody', {}, ...body)));
}

/**
 * Opens a modal form, which stays open and shows the error if `action` fails.
 * @param {string} title
 * @param {Child[]} content
 * @param {{label: string, kind: string, action: () => Promise<unknown>}} confirm
 */
export function ask(title, content, confirm) {
  const failure = element('div');
  const submit = element('button', {class: `button ${confirm.kind}`}, confirm.label);
  const form = element('form', {}, element('h2', {}, title), ...content, failure,
    element('div', {class: 'actions'}, button('Back', () => dialog.close()), submit));
  /** @type {HTMLDialogElement} */
  const dialog = element('dialog', {'aria-label': title, 'close': () => dialog.remove()}, form);
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await confirm.action();
      dialog.close();
    } catch (error) {
      fill(failure, errorNotice(error));
      submit.disabled = false;
    }
  });
  document.body.append(dialog);
  dialog.showModal();
}

/** @param {string} name @param {Blob} content */
export function saveFile(name, content) {
  const href = URL.createObjectURL(content);
  element('a', {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · tailopt`;
}
