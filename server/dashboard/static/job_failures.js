// How likely each limit is to fail, and which inputs make each bad tail.

import {bar, card, element, muted, table} from './dom.js';
import {isNumber, margin, number, plural, rounded} from './format.js';

const MOST_INPUTS = 5;
const MOST_OPEN_TERMS = 6;
const LEAST_SHARE = 0.005;

/** @param {Chance} probability */
function probabilityText({estimate, interval}) {
  const ends = interval && interval.filter(isNumber);
  if (!ends || !(ends[1] > ends[0])) {
    return number(estimate, 3);
  }
  return estimate === 0 ? `below ${number(ends[1], 2)}` :
    `${rounded(estimate, ends)} ${margin(estimate, ends)}`;
}

/** @param {Chance} index whose infinite figures are null */
function indexText({estimate, interval}) {
  const [low, high] = interval || [];
  if (isNumber(estimate) || !(isNumber(low) || isNumber(high))) {
    return number(estimate, 3);
  }
  return isNumber(low) ? `above ${number(low, 3)}` : `below ${number(high, 3)}`;
}

/** @param {string} text @param {string} relation @param {Figure} limit */
function withLimit(text, relation, limit) {
  return element('div', {}, text,
    isNumber(limit) && element('div', {class: 'muted'}, `limit ${relation} ${number(limit, 3)}`));
}

/**
 * The failure probability and the reliability index.
 * @param {ConstraintReport} constraint
 * @returns {Child[]}
 */
export function failureCells({failure_probability: probability, reliability_index: index}) {
  return [
    probability && withLimit(probabilityText(probability), '≤', probability.limit),
    index && withLimit(indexText(index), '≥', index.limit),
  ];
}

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
    folded.length > 0 && element('details', {class: 'more-drivers'},
      element('summary', {}, `${folded.length} more`), panels(folded)));
}
