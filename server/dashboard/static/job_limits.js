// Each limit's verdict, how likely it is to fail, and its figures.

import {badge, card, element, muted, table} from './dom.js';
import {isNumber, margin, measureWords, number, rounded} from './format.js';
import {verdictOf} from './job_status.js';

/** Further limits are folded away, but only if they are met. */
const MOST_OPEN = 6;
/** Worst first, each with its kind of badge. */
const VERDICTS = new Map([
  ['violated', 'failed'], ['undecided', 'paused'], ['unknown', 'queued'], ['met', 'succeeded'],
]);

/** @param {Chance} probability */
export function probabilityText({estimate, interval}) {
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

/** @param {ConstraintReport} constraint */
function limitText({min, max, equals, radius}) {
  const most = isNumber(radius) ? radius : max;
  return [
    isNumber(equals) && `= ${number(equals)}`,
    isNumber(min) && `≥ ${number(min)}`,
    isNumber(most) && `≤ ${number(most)}`,
  ].filter(Boolean).join(', ');
}

/** @param {ConstraintReport} constraint */
function valueText({value, interval}) {
  return `${rounded(value, interval)} ${margin(value, interval)}`;
}

/** @param {ConstraintReport} constraint */
export function verdictBadge(constraint) {
  const verdict = verdictOf(constraint);
  return element('span', {class: 'verdict'}, badge(verdict, VERDICTS.get(verdict)),
    verdict === 'met' && constraint.binding && element('span', {class: 'muted'}, ' binding'));
}

/** @param {string} name @param {string} text @param {string | false} limit */
function figure(name, text, limit) {
  return element('div', {}, element('div', {class: 'muted'}, name), text,
    limit && element('div', {class: 'muted'}, `limit ${limit}`));
}

/** @param {string} relation @param {Chance} chance */
function chanceLimit(relation, {limit}) {
  return isNumber(limit) && `${relation} ${number(limit, 3)}`;
}

/**
 * The measure that a constraint limits. A vector's entries are reported as name[0] or name[label].
 * @param {string} name
 * @param {Spec} spec
 */
function limitedRisk(name, {constraints = []}) {
  const block = name.replace(/\[[^[]*\]$/, '');
  const stated = constraints.filter((each) => each.name === name || each.name === block);
  return stated.length === 1 && stated[0].risk;
}

/**
 * The figure that is limited comes first.
 * @param {ConstraintReport} constraint
 * @param {Spec} spec
 */
function limitRow(constraint, spec) {
  const risk = limitedRisk(constraint.name, spec);
  const {failure_probability: probability, reliability_index: index} = constraint;
  return element('li', {},
    element('div', {}, element('span', {class: 'name'}, constraint.name), verdictBadge(constraint),
      risk && element('span', {class: 'muted'}, `on ${measureWords(risk)}`)),
    !(probability && isNumber(probability.limit)) &&
      figure('Value', valueText(constraint), limitText(constraint)),
    probability &&
      figure('Failure probability', probabilityText(probability), chanceLimit('≤', probability)),
    index && figure('Reliability index', indexText(index), chanceLimit('≥', index)));
}

/** @param {ConstraintReport[]} constraints @param {Spec} spec */
export function limitsCard(constraints, spec) {
  const ranked = [...VERDICTS.keys()].flatMap((verdict) =>
    constraints.filter((each) => verdictOf(each) === verdict));
  const open = Math.max(MOST_OPEN, ranked.filter((each) => verdictOf(each) !== 'met').length);
  /** @param {ConstraintReport[]} some */
  const list = (some) =>
    element('ul', {class: 'limits'}, ...some.map((each) => limitRow(each, spec)));
  return card('Limits', list(ranked.slice(0, open)),
    ranked.length > open && element('details', {},
      element('summary', {}, `${ranked.length - open} more, all met`), list(ranked.slice(open))),
    constraints.some((each) => each.interval && verdictOf(each) === 'undecided') &&
      muted('Undecided: the runs cannot tell whether the design keeps to the limit.'));
}

/** @param {ConstraintReport[]} constraints */
export function limitFiguresCard(constraints) {
  return card('Limits in detail',
    table(['Name', '#Value', '#Limit', '#Allowance', '#Multiplier'], constraints.map((each) => [
      each.name, valueText(each), limitText(each), number(each.allowance, 2),
      number(each.multiplier, 4),
    ])),
    muted('A limit is met if its 95% interval passes it by no more than the allowance. The ' +
      'multiplier is what the objective gains for each unit that the limit is relaxed.'));
}
