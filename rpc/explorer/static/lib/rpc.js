// Calls the node that served the page.

const ROOT = new URL('..', document.baseURI);
const TIMEOUT_MS = 25_000;
// Browsers open six connections to a host. Calls that wait on a slow peer must leave some for the
// polls that tell whether the node itself is there.
const MAX_CALLS = 4;

/** The node did not answer at all. */
export class Unreachable extends Error {}

/** How far the node's clock is ahead of the browser's, in milliseconds. */
let skew = 0;

/** The time by the node's clock, so that a wrong clock here does not make shards look stalled. */
export const now = () => Date.now() + skew;

// The Date header has whole seconds, so the node's time lies within bounds. Move no further than they demand.
function noteClock(response, sent) {
  const date = Date.parse(response.headers.get('Date'));
  if (date) skew = Math.min(Math.max(skew, date - Date.now()), date + 1000 - sent);
}

async function send(path, options, timeout) {
  const sent = Date.now();
  try {
    const response = await fetch(new URL(path, ROOT), { ...options, cache: 'no-store', signal: AbortSignal.timeout(timeout) });
    noteClock(response, sent);
    return await response.json();
  } catch (cause) {
    throw new Unreachable('The node does not answer.', { cause });
  }
}

function unwrap({ result, error }) {
  if (error) throw new Error(error.data || error.message);
  return result;
}

let running = 0;
const waiting = [];

async function post(shard, body, signal) {
  if (running < MAX_CALLS) running++;
  else await new Promise((resume) => waiting.push(resume));
  try {
    signal?.throwIfAborted();
    return await send(`shard/${shard}`, { method: 'POST', body: JSON.stringify(body) }, TIMEOUT_MS);
  } finally {
    if (waiting.length > 0) waiting.shift()();
    else running--;
  }
}

function request(method, params, id) {
  const strings = Object.entries(params).map(([name, value]) => [name, String(value)]);
  return { jsonrpc: '2.0', id, method, params: Object.fromEntries(strings) };
}

/** Gets a route about the node, such as shards or plan. It waits for no other call. */
export const get = async (route, timeout = TIMEOUT_MS) => unwrap(await send(route, {}, timeout));

/** Calls a method on a shard. A call whose signal has ended by its turn is not sent. */
export const call = async (shard, method, params = {}, signal = undefined) => unwrap(await post(shard, request(method, params, 0), signal));

/** Calls a method once for each set of parameters, in one request. */
export async function callEach(shard, method, paramSets) {
  if (paramSets.length === 0) return [];
  const answers = await post(shard, paramSets.map((params, id) => request(method, params, id)));
  return [answers].flat().sort((a, b) => a.id - b.id).map(unwrap);
}

/** Resolves to {value} or {error}, for a part of a page that may fail while the rest is shown. */
export const attempt = (promise) => promise.then((value) => ({ value }), (error) => ({ error }));

/** Whether an error says that there is no such thing, rather than that nobody could tell. */
export const isNotFound = (error) => error.message.endsWith('not found');

/** Whether a node that gives only verified answers will never give this one. */
export const isUnverifiable = (error) => error.message.includes('cannot verify');

/** Runs step again and again while the tab is in view, until the signal ends or step returns true. */
export async function repeat(pauseMs, signal, step) {
  while (!signal?.aborted && !(await step())) {
    await new Promise((resume) => setTimeout(resume, pauseMs));
    if (document.hidden) await new Promise((resume) => document.addEventListener('visibilitychange', resume, { once: true, signal }));
  }
}
