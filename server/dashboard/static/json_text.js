// Works on JSON as text, so that positions are known and no large integer is rounded.

/** @typedef {{start: number, end: number, keyStart: number, members: Map<string, Value>}} Value */

const WIDTH = 76;
export const TOKEN = /"(?:[^"\\]|\\.)*"|[{}[\],:]|[^\s{}[\],:"]+/g;

/**
 * Where each value lies in well-formed JSON. An array's members are keyed by their index.
 * @param {string} text
 * @returns {Value}
 */
function outline(text) {
  const tokens = text.matchAll(TOKEN);
  const next = () => /** @type {RegExpExecArray} */ (tokens.next().value);
  /** @param {RegExpExecArray} first @param {number} keyStart @returns {Value} */
  const read = (first, keyStart) => {
    const members = new Map();
    let last = first;
    if (first[0] === '{' || first[0] === '[') {
      for (last = next(); last[0] !== '}' && last[0] !== ']'; last = next()) {
        if (last[0] !== ',' && first[0] === '[') {
          members.set(String(members.size), read(last, last.index));
        } else if (last[0] !== ',') {
          next();
          members.set(JSON.parse(last[0]), read(next(), last.index));
        }
      }
    }
    return {start: first.index, end: last.index + last[0].length, keyStart, members};
  };
  const first = next();
  return read(first, first.index);
}

/**
 * The text that each JSON pointer names: the first line of its member or, if that is missing, of
 * the nearest one above it.
 * @param {string} text
 * @param {{pointer: string, detail: string}[]} errors
 * @returns {Fault[]}
 */
export function locate(text, errors) {
  const root = outline(text);
  return errors.map(({pointer, detail}) => {
    let value = root;
    for (const step of pointer.split('/').slice(1)) {
      const member = value.members.get(step.replace(/~1/g, '/').replace(/~0/g, '~'));
      if (!member) {
        break;
      }
      value = member;
    }
    const lineEnd = text.indexOf('\n', value.keyStart);
    const end = lineEnd < 0 ? value.end : Math.min(lineEnd, value.end);
    return {start: value.keyStart, end, detail};
  });
}

/**
 * The character at a line and column, both counted from 1.
 * @param {string} text
 * @param {number} line
 * @param {number} column
 * @param {string} detail
 * @returns {Fault}
 */
export function locatePosition(text, line, column, detail) {
  const lines = text.split('\n').slice(0, Math.max(line, 1));
  const before = [...lines.pop() || ''].slice(0, Math.max(column - 1, 0)).join('');
  const start = [...lines, before].join('\n').length;
  return {start, end: start + 1, detail};
}

/**
 * Indents well-formed JSON, keeping short values and lists of numbers on one line.
 * @param {string} text
 */
export function indent(text) {
  /** @param {Value} value @param {string} margin @returns {string} */
  const write = (value, margin) => {
    const source = text.slice(value.start, value.end);
    if (value.members.size === 0) {
      // 0.90000000000000002 is the same number as 0.9. A huge one must not become an integer.
      const shortened = /^-?\d+[.e]/i.test(source) && Math.abs(Number(source)) < 1e15;
      return shortened ? String(Number(source)) : source;
    }
    const isObject = source[0] === '{';
    const parts = [...value.members].map(([key, member]) =>
      (isObject ? `${JSON.stringify(key)}: ` : '') + write(member, `${margin}  `));
    const flat = !isObject && [...value.members.values()].every((item) => !item.members.size);
    const joined = parts.join(', ');
    const inner = flat || (margin && 2 * margin.length + joined.length < WIDTH) ?
      joined : `\n${margin}  ${parts.join(`,\n${margin}  `)}\n${margin}`;
    return isObject ? `{${inner}}` : `[${inner}]`;
  };
  return `${write(outline(text), '')}\n`;
}
