// Shows the page that the address names after its #.

import {ApiError, canWrite, connection, session, signIn, signOut} from './api.js';
import {badge, button, element, emptyState, fill, linkButton, notice} from './dom.js';
import {comparePage} from './page_compare.js';
import {jobPage} from './page_job.js';
import {listPage} from './page_list.js';
import {runsPage} from './page_runs.js';
import {signInPage} from './page_sign_in.js';
import {submitPage} from './page_submit.js';

/** @type {Map<string, Page>} */
const PAGES = new Map([
  ['/', listPage], ['/job', jobPage], ['/runs', runsPage], ['/compare', comparePage],
  ['/new', submitPage],
]);

let leaving = new AbortController();

/** @param {string} id */
function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} path of the page shown; empty while signing in */
function showMasthead(path) {
  /** @param {string} label @param {string} to */
  const link = (label, to) =>
    element('a', {'href': `#${to}`, 'aria-current': to === path && 'page'}, label);
  fill(part('navigation'), path && link('Jobs', '/'),
    path && canWrite() && link('New job', '/new'));
  fill(part('account'), !canWrite() && badge('read-only', 'queued'),
    session() && button('Sign out', () => {
      signOut();
      showAddress();
    }, 'quiet'));
}

/** @param {Page} page @param {string} path @param {URLSearchParams} query */
async function show(page, path, query) {
  leaving.abort();
  leaving = new AbortController();
  const {signal} = leaving;
  const root = element('div', {class: 'stack'});
  document.querySelectorAll('dialog').forEach((dialog) => dialog.close());
  showMasthead(path);
  part('page').replaceChildren(root);
  try {
    await page(root, query, signal);
  } catch (error) {
    if (!signal.aborted) {
      const missing = error instanceof ApiError && error.status === 404;
      fill(root, emptyState(missing ? 'Not found' : 'This page could not be shown',
        error instanceof Error ? error.message : String(error),
        missing ? linkButton('All jobs', '#/') : button('Try again', showAddress)));
    }
  }
}

function showAddress() {
  const [path, text] = location.hash.slice(1).split('?');
  const query = new URLSearchParams(text);
  const token = query.get('token');
  if (token) {
    // A private daemon's link brings its token, which is then taken out of the address.
    query.delete('token');
    history.replaceState(null, '', `#${path}?${query}`);
    signIn(token).then(showAddress, showAddress);
    return;
  }
  const known = PAGES.has(path) ? path : '/';
  show(PAGES.get(known) || listPage, known, query);
}

connection.addEventListener('unauthorized', () => {
  signOut();
  show(signInPage(showAddress), '', new URLSearchParams());
});
connection.addEventListener('offline', () => fill(part('offline'),
  notice('warning', 'The daemon does not answer. This page will catch up when it is back.')));
connection.addEventListener('online', () => fill(part('offline')));
window.addEventListener('hashchange', () => {
  part('page').focus({preventScroll: true});
  window.scrollTo(0, 0);
  showAddress();
});
showAddress();
