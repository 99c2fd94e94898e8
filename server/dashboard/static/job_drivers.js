// Which inputs make each bad tail.

import {bar, card, element, muted, table} from './dom.js';
import {number, plural} from './format.js';

const MOST_INPUTS = 5;
const MOST_OPEN_TERMS = 6;
const LEAST_SHARE = 0.005;

/** @param {Drivers} drivers */
function termPanel({term, shares, case: inputs, value, fails}) {
  const ranked = Object.entries(shares).sort((a, b) => b[1] - a[1]);
  const shown = ranked.slice(0, MOST_INPUTS).filter(([, share], i) => !i || share >= LEAST_SHARE);
  const kind = fails ? 'failure' : 'bad case';
  const hidden = ranked.length - shown.length;
  return element('section', {},
    element('h3', {class: 'name'}, term),
    table(['Input', '#Share', '', '#Case'], shown.map(([name, share]) => [
      name, `${(100 * share).toFixed(share < 0.01 ? 1 : 0)}%`, bar(share, 0, 1),
      number(inputs[name], 5),
    ])),
    muted(`A typical ${kind}, with the value ${number(value, 5)}.`,
      hidden > 0 && ` The result's JSON has ${plural(hidden, 'more input')}.`));
}

/** @param {Drivers[]} terms */
export function driversCard(terms) {
  /** @param {Drivers[]} some */
  const panels = (some) => element('div', {class: 'drivers'}, ...some.map(termPanel));
  const folded = terms.slice(MOST_OPEN_TERMS);
  return card('What drives the tail', panels(terms.slice(0, MOST_OPEN_TERMS)),
    folded.length > 0 && element('details', {},
      element('summary', {}, `${folded.length} more`), panels(folded)));
}
