// A shard: how it stands, its committee and its blocks.

import { ago, count, number, size } from '../lib/format.js';
import { h } from '../lib/dom.js';
import { blockLink, hue, minerLink, urls, withParam } from '../lib/links.js';
import { blocks, committee, condition, network } from '../lib/network.js';
import { badge, button, card, empty, facts, heading, mono, muted, table } from '../lib/parts.js';
import { now } from '../lib/rpc.js';
import { joining, seating } from '../lib/seats.js';
import { diagnose, trouble } from '../lib/trouble.js';

function blockTable(list) {
  const columns = ['Height', 'Age', 'Proposer', ['Round', 'number wide'], ['Transactions', 'number'], ['Size', 'number wide']];
  return table(columns, list.map((block) => [
    blockLink(block.shard, block.height), ago(now() - block.time), minerLink(block.proposer), block.round,
    block.txs < 0 ? muted('unknown') : number(block.txs), block.bytes < 0 ? muted('unknown') : size(block.bytes),
  ]));
}

export function shardView(page, index) {
  const upTo = Math.max(0, parseInt(new URLSearchParams(location.search).get('to'), 10) || 0);
  page.title(`Shard ${index}`);
  page.keepFresh(`Shard ${index}`, async () => {
    const shard = network.shards[index];
    const [list, members, diagnosis] = await Promise.all([
      shard.hash ? blocks(index, 0, upTo) : [], committee(index, shard.height + 1), diagnose(shard, page.signal),
    ]);
    const { label, tone } = condition(shard);
    const oldest = list.at(-1)?.height;
    page.show(
      heading([], `Shard ${index}`, badge(label, tone)),
      h('div.notices', trouble(shard, diagnosis)),
      h('div.columns',
        card('On this node', facts(
          ['Chain ID', mono(shard.chain_id)],
          ['Keeps', shard.held ? 'Blocks and state' : 'Headers', shard.hash && `, from height ${number(shard.earliest)}`],
          ['Votes', shard.seated ? 'Yes' : 'No'],
          ['Held by', count(shard.holders, 'connected peer')])),
        card(['Committee', joining(index).length > 0 ? badge('Handover pending', 'warn') : muted(count(members.length, 'member'))],
          h('div.committee', { class: hue(index) }, seating(index, members, diagnosis?.missing)))),
      card('Blocks', list.length > 0 ? blockTable(list) : empty('This shard has no block yet.'),
        h('nav.pager', { 'aria-label': 'Pages' },
          button('Newest', upTo > 0 && urls.shard(index)), button('Older', oldest > shard.earliest && withParam('to', oldest - 1)))));
  });
}
