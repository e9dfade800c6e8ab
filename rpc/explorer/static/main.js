// Starts the explorer, and shows the view that the URL names.

import { h, patch, visible } from './lib/dom.js';
import { startFrame } from './lib/frame.js';
import { connect, network, onChange } from './lib/network.js';
import { card, empty, failure, heading, loading } from './lib/parts.js';
import { repeat, Unreachable } from './lib/rpc.js';
import { overview } from './overview/overview.js';
import { accountView } from './views/account.js';
import { blockView } from './views/block.js';
import { minerView } from './views/miner.js';
import { searchView } from './views/search.js';
import { shardView } from './views/shard.js';
import { txView } from './views/tx.js';

const REFRESH_MS = 1500;
const BASE = new URL(document.baseURI).pathname;
const main = document.querySelector('main');
const search = document.getElementById('search');

const onShard = (view) => (page, shard, ...rest) => {
  if (Number(shard) < network.shards.length) return view(page, Number(shard), ...rest);
  return notFound(page, `This network has no shard ${shard}; its last is ${network.shards.length - 1}.`);
};

const ROUTES = [
  [/^$/, overview],
  [/^shard\/(\d+)$/, onShard(shardView)],
  [/^shard\/(\d+)\/block\/(\d{1,15})$/, onShard(blockView)],
  [/^shard\/(\d+)\/tx\/([0-9a-f]{64})$/i, onShard(txView)],
  [/^miner\/([0-9a-f]{40})$/i, minerView],
  [/^account\/(\w+)$/, accountView],
  [/^(?:search|tx\/([0-9a-f]{64}))$/i, searchView],
  [/^/, (page) => notFound(page, 'The explorer has no page at this address.')],
];

function notFound(page, why) {
  page.title('Not found');
  page.show(heading([], 'Not found'), card(null, empty(why)));
}

/** What a view is given. Once the reader has moved on, its signal ends and the rest does nothing. */
function openPage(signal) {
  const root = h('div.page', loading());
  main.replaceChildren(root);
  const page = {
    root,
    signal,
    show: (...children) => patch(root, children),
    title: (text) => signal.aborted || (document.title = `${visible(text)} · Shardmint explorer`),
    redirect: (url) => signal.aborted || navigate(url, 'replaceState'),
    /** Runs load until it returns true, to say that nothing more will change. Failures are shown and retried. */
    keepFresh: (what, load) => repeat(REFRESH_MS, signal, () => load().catch((error) => {
      const stale = error instanceof Unreachable && root.querySelector('h1'); // The frame says so.
      if (!stale) page.show(heading([], what), card(null, failure('This cannot be shown now.', error)));
    })),
  };
  return page;
}

let leave = new AbortController();

function render() {
  leave.abort();
  leave = new AbortController();
  const path = location.pathname.slice(BASE.length).replace(/\/$/, '');
  const [pattern, view] = ROUTES.find(([candidate]) => candidate.test(path));
  view(openPage(leave.signal), ...path.match(pattern).slice(1));
}

function navigate(url, how = 'pushState') {
  history[how](null, '', url);
  render();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function followLink(event) {
  const href = event.target.closest('a')?.getAttribute('href');
  if (!href || event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  navigate(href);
}

startFrame();
main.replaceChildren(loading());
onChange(() => network.status || main.replaceChildren(), leave.signal);
await connect();
render();
addEventListener('popstate', render);
addEventListener('click', followLink);
search.addEventListener('submit', (event) => {
  event.preventDefault();
  navigate(`search?${new URLSearchParams({ q: search.q.value.trim() })}`);
  search.reset();
});
addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target === search.q || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  search.q.focus();
});
