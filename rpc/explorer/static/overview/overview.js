// The first view: the whole network, live.

import { h, patch } from '../lib/dom.js';
import { ago, count, duration, rate } from '../lib/format.js';
import { blockLink, hue, shardLink, urls } from '../lib/links.js';
import { COIN, condition, isVerifiedOnly, network, onChange } from '../lib/network.js';
import { badge, card, empty, failure, loading, muted, notice, pageNumber, pager } from '../lib/parts.js';
import { joining, seating } from '../lib/seats.js';
import { trouble } from '../lib/trouble.js';
import { txTable } from '../lib/txs.js';
import { figures } from './figures.js';
import { Lane } from './lane.js';
import { Timeline } from './timeline.js';

const LANES = 8;
const SHOWN_MEMBERS = 12;
const SHOWN_TXS = 7;
const SHOWN_NOTICES = 2;

const LEGEND = [['idle', 'Empty block'], ['full', 'Transactions'], ['late', 'Extra round'], ['message', 'Message'], ['change', 'New committee']];

/** A shard's condition, where a pending handover is more worth saying than that it is live. */
function standing(shard) {
  const state = condition(shard);
  return state.tone === 'good' && joining(shard.shard).length > 0 ? { label: 'Handover', tone: 'warn' } : state;
}

function label(lane) {
  const { label: state, tone, stuck } = standing(lane.state);
  const [pace, throughput] = [lane.blockTime(), lane.throughput()];
  const detail = stuck ? [lane.state.hash && `made ${ago(network.readAt - lane.state.madeBy)}`]
    : [pace && duration(pace), throughput !== null && `${rate(throughput)} tx/s`];
  return h('div.lane', { 'data-shard': lane.shard },
    h('div', shardLink(lane.shard), badge(state, tone)),
    h('strong', lane.state.hash ? blockLink(lane.shard, lane.state.height) : '–'),
    h('small', detail.filter(Boolean).join(' · ')));
}

/** Notices about the first few lanes in trouble, and one about all other shards that stand still. */
function troubles(lanes) {
  const told = lanes.map((lane) => [lane.shard, trouble(lane.state, lane.diagnosis)]).filter(([, said]) => said).slice(0, SHOWN_NOTICES);
  const rest = network.shards.filter((shard) => condition(shard).stuck && !told.some(([index]) => index === shard.shard));
  const title = `${count(rest.length, told.length > 0 ? 'more shard' : 'shard')} without a recent block`;
  return [
    told.map(([, said]) => said),
    rest.length > 0 && notice(condition(rest[0]).tone, title, h('span.row', rest.slice(0, LANES).map(({ shard }) => shardLink(shard)), rest.length > LANES && '…')),
  ];
}

function committees(lanes) {
  return card(['Committees', network.plan && muted(count(network.miners.size, 'miner'))], lanes.map((lane) => {
    const missing = condition(lane.state).stuck ? lane.diagnosis?.missing : [];
    return h('div.committee', { class: hue(lane.shard) },
      h('div', shardLink(lane.shard), joining(lane.shard).length > 0 && badge('Handover pending', 'warn')),
      lane.members ? seating(lane.shard, lane.members, missing, SHOWN_MEMBERS) : loading());
  }), network.online && network.planError && failure('Handovers may be out of date.', network.planError));
}

function transactions(lanes) {
  if (lanes.every((lane) => isVerifiedOnly(lane.shard))) {
    return card('Recent transactions', empty('This node gives only verified answers, so it lists no transactions or messages. Search finds one by its hash.'));
  }
  const txs = lanes.flatMap((lane) => lane.txs).sort((a, b) => b.time - a.time).slice(0, SHOWN_TXS);
  const error = network.online && lanes.find((lane) => lane.error)?.error;
  const hint = network.app === COIN && [' On a devnet, try ', h('code', 'shardmint send dev0 dev1 10'), '.'];
  const none = lanes.some((lane) => !isVerifiedOnly(lane.shard) && lane.blocks.some((block) => block.txs !== 0)) ? loading() : empty('None lately.', hint);
  return card('Recent transactions', txs.length > 0 ? txTable(txs, 'shard') : !error && none,
    error && failure('Some transactions and messages are not shown.', error));
}

/** Every shard as a square, for a network with more of them than lanes. */
function shardMap() {
  return h('ul.map', network.shards.map((shard) => {
    const { label: state, tone } = standing(shard);
    const about = `Shard ${shard.shard}: ${state}`;
    return h('li', h('a.badge', { href: urls.shard(shard.shard), class: tone, title: about, 'aria-label': about }, shard.shard));
  }));
}

export function overview(page) {
  const pages = Math.ceil(network.shards.length / LANES);
  const first = (Math.min(pageNumber('page'), pages) - 1) * LANES;
  const lanes = network.shards.slice(first, first + LANES).map(({ shard }) => new Lane(shard, page.signal));
  const timeline = new Timeline();
  const [stats, notices, labels, map, below] = ['div.stats', 'div.notices', 'div.labels', 'div', 'div.columns'].map((selector) => h(selector));
  const pause = h('button.button', { type: 'button' }, 'Pause');
  pause.addEventListener('click', () => patch(pause, timeline.togglePause() ? 'Resume' : 'Pause'));

  page.title('Network');
  page.root.replaceChildren(h('h1.unseen', 'Network'), stats, notices,
    card(['Shards', h('ul.legend', { 'aria-hidden': 'true' }, LEGEND.map(([kind, text]) => h('li', { class: `key-${kind}` }, text))), pause],
      h('div.lanes', labels, timeline.element), map),
    below);

  function draw() {
    patch(stats, figures(lanes));
    patch(notices, troubles(lanes));
    patch(labels, lanes.map(label));
    patch(map, pages > 1 && [shardMap(), pager('page', pages)]);
    patch(below, committees(lanes), transactions(lanes));
    timeline.draw(lanes);
  }
  draw();
  onChange(draw, page.signal);
}
