import {signIn} from './api.js';
import {element, errorNotice, field, fill, muted, setTitle} from './dom.js';

/** @param {() => void} proceed @returns {Page} */
export function signInPage(proceed) {
  return async (root) => {
    setTitle('Sign in');
    const failure = element('div');
    const token = element('input', {
      type: 'password', required: true, autocomplete: 'off', pattern: '\\s*[!-~]+\\s*',
      title: 'A token is one word of printable ASCII characters.',
    });
    /** @param {Event} event */
    const submit = (event) => {
      event.preventDefault();
      signIn(token.value.trim()).then(proceed, (error) => fill(failure, errorNotice(error)));
    };
    root.append(element('form', {class: 'card sign-in', submit},
      element('h1', {}, 'Sign in'),
      muted('This daemon needs an access token. It is kept until you close this tab.'),
      field('Token', token), failure, element('button', {class: 'button primary'}, 'Sign in')));
    token.focus();
  };
}
