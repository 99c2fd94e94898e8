// Calls to the daemon. Paths are relative, so that a proxy may serve it under a prefix.

const SESSION_KEY = `tailopt:${location.pathname}`;
const RETRY_MILLISECONDS = 2000;
/** What a proxy answers for a daemon that is down, and the daemon when it is too busy. */
const PASSING_STATUSES = [0, 429, 502, 503, 504];

/** Emits `online`, `offline` and `unauthorized`. */
export const connection = new EventTarget();

export class ApiError extends Error {
  /** @param {number} status 0 if there was no reply @param {Problem} problem */
  constructor(status, problem) {
    super(problem.detail);
    this.status = status;
    this.problem = problem;
  }
}

/** @returns {{token: string, readOnly: boolean} | null} */
export function session() {
  return JSON.parse(sessionStorage.getItem(SESSION_KEY) || 'null');
}

export function canWrite() {
  const current = session();
  return !current || !current.readOnly;
}

export function signOut() {
  sessionStorage.removeItem(SESSION_KEY);
}

/**
 * Learns the token's rights from a dry run, which changes nothing, and keeps it for this tab.
 * @param {string} token
 */
export async function signIn(token) {
  const body = JSON.stringify({
    variables: [{name: 'x'}],
    uncertainty: [],
    objective: {model: {type: 'expression', formula: 'x^2'}},
  });
  let readOnly = false;
  try {
    await send('v1/jobs?dry_run=true', {method: 'POST', body}, token);
  } catch (error) {
    if (!(error instanceof ApiError && error.problem.code === 'read_only')) {
      throw error;
    }
    readOnly = true;
  }
  sessionStorage.setItem(SESSION_KEY, JSON.stringify({token, readOnly}));
}

/** @param {string} path @param {RequestInit} options @param {string | null} token */
async function send(path, options, token) {
  const headers = new Headers(options.headers);
  if (token) {
    headers.set('Authorization', `Bearer ${token}`);
  }
  const reply = await fetch(path, {...options, headers}).catch((error) => {
    throw error.name === 'AbortError' ? error :
      new ApiError(0, {code: 'unreachable', detail: 'The daemon does not answer.'});
  });
  if (!reply.ok) {
    const problem = await reply.json().catch(() => ({}));
    const detail = `The server answered ${reply.status} ${reply.statusText}.`;
    throw new ApiError(reply.status, {code: 'unknown', detail, ...problem});
  }
  return reply;
}

/**
 * Throws an ApiError for a refusal.
 * @param {string} path
 * @param {RequestInit} options
 */
export async function request(path, options = {}) {
  const current = session();
  try {
    const reply = await send(path, options, current && current.token);
    connection.dispatchEvent(new Event('online'));
    return reply;
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) {
      connection.dispatchEvent(new Event('unauthorized'));
    }
    throw error;
  }
}

/** @param {string} path @param {RequestInit} options @returns {Promise<any>} */
export async function requestJson(path, options = {}) {
  return (await request(path, options)).json();
}

/** @param {string} id @param {string} rest */
export function jobPath(id, rest = '') {
  return `v1/jobs/${encodeURIComponent(id)}${rest}`;
}

/** @param {string} id @param {string} rest */
export async function jobFile(id, rest) {
  return (await request(jobPath(id, rest))).blob();
}

/**
 * The log, thinned by the daemon to what a plot can show.
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {Promise<Iteration[]>}
 */
export async function readLog(id, signal) {
  return (await requestJson(jobPath(id, '/iterations?points=800'), {signal})).iterations;
}

/**
 * Waits, and then until the tab is in view.
 * @param {number} milliseconds
 */
async function sleep(milliseconds) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  while (document.hidden) {
    await new Promise((resolve) =>
      document.addEventListener('visibilitychange', resolve, {once: true}));
  }
}

/**
 * Calls `task` again and again until the signal aborts, riding out a daemon that is away.
 * @param {AbortSignal} signal
 * @param {() => Promise<number>} task gives the milliseconds until its next turn
 */
export async function repeat(signal, task) {
  while (!signal.aborted) {
    let pause = RETRY_MILLISECONDS;
    try {
      pause = await task();
    } catch (error) {
      if (!(error instanceof ApiError && PASSING_STATUSES.includes(error.status))) {
        throw error;
      }
      connection.dispatchEvent(new Event('offline'));
    }
    await sleep(pause);
  }
}

/**
 * Reads server-sent events until the stream ends or breaks, or the tab is hidden: a browser has few
 * connections to spare. EventSource would not do, as it cannot send a token.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(type: string, data: any) => void} receive
 */
export async function readEvents(path, signal, receive) {
  const {body} = document.hidden ? {body: null} : await request(path, {signal});
  if (!body) {
    return;
  }
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  const leave = () => reader.cancel().catch(() => undefined);
  document.addEventListener('visibilitychange', leave);
  let unread = '';
  for (;;) {
    const {value} = await reader.read().catch(() => ({value: undefined}));
    if (value === undefined) {
      break;
    }
    const events = (unread + value).split('\n\n');
    unread = events.pop() || '';
    for (const event of events) {
      const type = /(?:^|\n)event: ?([^\n]*)/.exec(event);
      const data = /(?:^|\n)data: ?([^\n]*)/.exec(event);
      if (type && data) {
        receive(type[1], JSON.parse(data[1]));
      }
    }
  }
  document.removeEventListener('visibilitychange', leave);
}
