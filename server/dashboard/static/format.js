// Numbers, times and the API's codes, for people.

const ABSENT = '–';
// One margin stands for both sides of an interval up to this ratio between them.
const EVEN_SIDES = 1.2;

/** @param {Figure} value @returns {value is number} */
export function isNumber(value) {
  return typeof value === 'number' && Number.isFinite(value);
}

/** @param {Figure} value @param {number} digits significant ones */
export function number(value, digits = 6) {
  if (!isNumber(value)) {
    return ABSENT;
  }
  const size = Math.abs(value);
  const text = size !== 0 && (size < 1e-4 || size >= 1e9) ?
    value.toExponential(digits - 1).replace(/\.?0*e\+?/, 'e') :
    value.toLocaleString('en-US', {maximumSignificantDigits: digits});
  return value === 0 ? '0' : text.replace(/-/g, '−');
}

/** @param {number} value */
export function count(value) {
  return value.toLocaleString('en-US');
}

/** @param {number} value @param {string} noun */
export function plural(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

/**
 * Half the width of an interval, both its ends if it is longer on one side, or nothing.
 * @param {Figure} value
 * @param {number[] | null | undefined} interval
 */
export function margin(value, interval) {
  if (!isNumber(value) || !interval || !(interval[1] > interval[0])) {
    return '';
  }
  const sides = [value - interval[0], interval[1] - value];
  if (Math.max(...sides) <= EVEN_SIDES * Math.min(...sides)) {
    return `± ${number((interval[1] - interval[0]) / 2, 2)}`;
  }
  const [low, high] = interval.map((end) => toMargin(end, shorterSide(value, interval)));
  return `[${low} to ${high}]`;
}

/** @param {number} value @param {number[]} interval */
function shorterSide(value, [low, high]) {
  return Math.min(value - low, high - value) || high - low;
}

/**
 * To the second digit of `side`.
 * @param {number} value
 * @param {number} side
 */
function toMargin(value, side) {
  const place = (/** @type {number} */ size) => Math.floor(Math.log10(Math.abs(size)));
  return number(value, Math.min(Math.max(place(value) - place(side) + 2, 2), 12));
}

/**
 * An estimate, to the last digit that its margin shows.
 * @param {Figure} value
 * @param {number[] | null | undefined} interval
 */
export function rounded(value, interval) {
  if (!value || !interval || !(interval[1] > interval[0])) {
    return number(value, 7);
  }
  return toMargin(value, shorterSide(value, interval));
}

/** @param {Figure} seconds */
export function duration(seconds) {
  if (!isNumber(seconds)) {
    return ABSENT;
  }
  if (seconds < 59.5) {
    return seconds < 0.995 ? `${number(seconds * 1000, 2)} ms` : `${number(seconds, 2)} s`;
  }
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) {
    return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  }
  return hours > 0 ? `${hours} h ${minutes % 60} min` : `${minutes} min ${whole % 60} s`;
}

/** @param {string} timestamp */
export function moment(timestamp) {
  return new Date(timestamp).toLocaleString(undefined,
    {month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit'});
}

/** @param {string} code such as max_iterations */
export function words(code) {
  return code.replace(/_/g, ' ');
}

/** @param {string} text */
export function capitalized(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {Spec} spec */
export function riskName(spec) {
  const {measure = 'expectation', level, threshold} = spec.objective.risk || {};
  if (measure === 'probability') {
    return `probability above ${number(threshold)}`;
  }
  /** @type {Record<string, string>} */
  const names = {
    cvar: 'CVaR', evar: 'EVaR', entropic: 'entropic risk', mean_std: 'mean and deviation',
    mean_semideviation: 'mean and semideviation', mixture: 'risk mixture',
    value_at_risk: 'VaR', std: 'standard deviation',
  };
  return (names[measure] || measure) + (isNumber(level) ? ` ${level}` : '');
}

/**
 * The share of outcomes beyond a level.
 * @param {number} level
 */
export function tailShare(level) {
  return `${number(100 * (1 - level))}%`;
}

/**
 * What the name of a measure stands for.
 * @param {Risk} risk
 */
export function measureWords(risk = {}) {
  const {measure = 'expectation', level = 0, threshold, weight} = risk;
  const worst = `the mean of the worst ${tailShare(level)} of outcomes`;
  /** @type {Record<string, string>} */
  const meanings = {
    expectation: 'the mean of all outcomes',
    cvar: `conditional value at risk (CVaR): ${worst}`,
    evar: `entropic value at risk (EVaR): a cautious bound on ${worst}`,
    quantile: `value at risk: ${tailShare(level)} of outcomes are worse`,
    probability: `the chance of an outcome above ${number(threshold)}`,
    entropic: 'entropic risk: an average that weighs bad outcomes more',
    std: 'the standard deviation of the outcomes',
    mean_std: `the mean, made worse by ${number(weight)} times the standard deviation`,
    mean_semideviation:
      `the mean, made worse by ${number(weight)} times the spread on its bad side`,
    mixture: 'a blend of several measures of risk',
  };
  /** @type {Record<string, string>} */
  const aliases = {mean: 'expectation', expected_shortfall: 'cvar', value_at_risk: 'quantile'};
  return meanings[aliases[measure] || measure] || words(measure);
}

/**
 * A spreadsheet would run text that begins like a formula, so that gets an apostrophe.
 * @param {(string | Figure)[][]} rows
 */
export function csv(rows) {
  /** @param {string | Figure} cell */
  const write = (cell) => {
    if (typeof cell !== 'string') {
      return isNumber(cell) ? String(cell) : '';
    }
    return `"${/^\s*[=+\-@]|^[\t\r]/.test(cell) ? "'" : ''}${cell.replace(/"/g, '""')}"`;
  };
  return rows.map((row) => `${row.map(write).join(',')}\r\n`).join('');
}
