// A block: who proposed it, who signed it and what it holds.

import { fromBase64 } from '../lib/bytes.js';
import { h } from '../lib/dom.js';
import { ago, count, number, percent, size, timestamp } from '../lib/format.js';
import { blockLink, hue, minerLink, shardLink, urls } from '../lib/links.js';
import { appName, blocks, committee, network, pageSize, searchTxs } from '../lib/network.js';
import { button, card, empty, facts, failure, heading, loading, mono, muted, pageNumber, pager, table } from '../lib/parts.js';
import { attempt, call, now } from '../lib/rpc.js';
import { byName, chip, isWeighted } from '../lib/seats.js';
import { eventList, preview, txTable } from '../lib/txs.js';

const TXS_A_PAGE = 25;
/** A block's own events come only with all its results, which are not worth fetching beyond this. */
const MAX_TXS_FOR_EVENTS = 2000;

function summary({ signed_header: { header }, shardmint: extra }, block) {
  const decided = extra.certificate?.round ?? extra.round;
  return card('Header', facts(
    ['Hash', mono(extra.hash)],
    ['Time', timestamp(Date.parse(header.time)), muted(` · ${ago(now() - Date.parse(header.time))}`)],
    ['Proposer', minerLink(header.proposer_address)],
    ['Round', decided === extra.round ? extra.round : `Proposed in ${extra.round}, decided in ${decided}`],
    ['Seed', mono(extra.seed)],
    block?.bytes >= 0 && ['Size', size(block.bytes)],
    extra.shard > 0 && extra.anchor_hash && Number(extra.anchor_height) > 0 && ['Anchor', 'Block ', blockLink(0, extra.anchor_height), ' of shard 0'],
    header.validators_hash !== header.next_validators_hash && ['Committee', 'Changes after this block']),
  h('details', h('summary', 'Commitments'), facts(
    ['Parent', mono(header.last_block_id.hash)], ['Transactions', mono(header.data_hash)], ['Application', mono(header.app_hash)],
    ['Results', mono(header.last_results_hash)], ['Ledger state', mono(extra.ledger_state_hash)], ['Channels', mono(extra.channels_hash)],
    ['Committee', mono(header.validators_hash)], ['Next committee', mono(header.next_validators_hash)], ['Evidence', mono(header.evidence_hash)],
    extra.plan_hash && ['Plan', mono(extra.plan_hash)], extra.registry_hash && ['Registry', mono(extra.registry_hash)])));
}

function signers({ shardmint: extra, canonical }, members) {
  const signed = new Set(extra.certificate?.signers.map((index) => members[index]));
  const weigh = (some) => some.reduce((total, member) => total + member.weight, 0n);
  const share = percent(weigh([...signed]), weigh(members));
  const weighted = isWeighted(members);
  const chips = [...members].sort(byName).map((member) => chip(member, !signed.has(member) && 'absent', weighted));
  return card(['Signers', muted(`${signed.size} of ${count(members.length, 'member')} · ${share} of the weight`)],
    h('div.committee', { class: hue(extra.shard) }, h('ul.chips.signers', chips)),
    !canonical && empty('Late votes may still be added by the next block.'));
}

// Without an index there is only the block itself, and no transaction's page to link to.
async function unindexed(shard, height) {
  const { txs } = (await call(shard, 'block', { height })).block.data;
  const pages = Math.ceil(txs.length / TXS_A_PAGE);
  const first = (Math.min(pageNumber('page'), pages) - 1) * TXS_A_PAGE;
  const rows = txs.slice(first, first + TXS_A_PAGE).map((tx, i) => [number(first + i), preview(fromBase64(tx))]);
  return [table(['Index', ['Contents', 'fill']], rows), pager('page', pages)];
}

async function transactions(shard, height, block) {
  if (block.txs === 0) return empty('This block is empty.');
  const each = block.txs > 0 ? pageSize(block, TXS_A_PAGE) : TXS_A_PAGE;
  const { value, error } = await attempt(searchTxs(shard, `tx.height=${height}`, { page: pageNumber('page'), per_page: each }));
  if (error) return [await unindexed(shard, height), failure('Results are not available.', error)];
  if (value.total === 0) throw new Error('the block is not indexed yet');
  return [txTable(value.txs, 'index'), pager('page', Math.ceil(value.total / each))];
}

async function body(shard, height) {
  const [[block]] = await Promise.all([blocks(shard, height, height), attempt(appName())]);
  const [txs, results] = await Promise.all([
    transactions(shard, height, block), block.txs <= MAX_TXS_FOR_EVENTS ? attempt(call(shard, 'block_results', { height })) : {},
  ]);
  return { block, txs, events: results.value?.finalize_block_events ?? [] };
}

export function blockView(page, shard, heightText) {
  const height = Number(heightText);
  const title = `Block ${number(height)}`;
  let first = true;
  page.title(`${title} of shard ${shard}`);
  page.keepFresh(title, async () => {
    const { value: commit, error } = await attempt(call(shard, 'commit', { height }));
    if (error && height > network.shards[shard].height) {
      page.show(heading([shardLink(shard)], title), card(null, empty(`Not made yet: the shard is at height ${number(network.shards[shard].height)}.`)));
      return;
    }
    if (error) throw error;
    const members = await committee(shard, height);
    const show = ({ value, error: missing }) => page.show(
      heading([shardLink(shard)], title, h('nav.pager', { 'aria-label': 'Blocks' },
        button('Previous', commit.signed_header.header.last_block_id.hash && urls.block(shard, height - 1)), button('Next', urls.block(shard, height + 1)))),
      summary(commit, value?.block), signers(commit, members),
      card(['Transactions', value?.block.txs > 0 && muted(number(value.block.txs))],
        value?.txs ?? (missing ? failure('The block’s contents are not available.', missing) : loading())),
      value?.events.length > 0 && card('Events', eventList(value.events)));
    if (first) show({}); // The header is this node's own; the rest may have to come from a peer.
    first = false;
    const contents = await attempt(body(shard, height));
    show(contents);
    return commit.canonical && !contents.error;
  });
}
