// An account of the coin application: its balance and its transfers.

import { decodeAddress } from '../lib/bech32.js';
import { toHex } from '../lib/bytes.js';
import { account, shardOf } from '../lib/coin.js';
import { h } from '../lib/dom.js';
import { number, short } from '../lib/format.js';
import { minerLink, shardLink } from '../lib/links.js';
import { appName, COIN, network, searchTxs } from '../lib/network.js';
import { badge, card, empty, facts, failure, heading, mono, muted, pageNumber, pager } from '../lib/parts.js';
import { attempt } from '../lib/rpc.js';
import { coins, txTable } from '../lib/txs.js';

const TXS_A_PAGE = 10;

/** Each list is a title, the indexed attribute that names the account, and whether it is shown when empty. */
const LISTS = [
  ['Sent', 'transfer.sender', true], ['Received', 'transfer.recipient', true],
  ['Refunds', 'refund.recipient'], ['Stakes', 'stake.staker'], ['Unstakes', 'unstake.sender'],
];

async function list(shard, address, [title, attribute, always]) {
  const param = title.toLowerCase();
  const paging = { page: pageNumber(param), per_page: TXS_A_PAGE, order_by: 'desc' };
  const { value, error } = await attempt(searchTxs(shard, `${attribute}='${address}'`, paging));
  if (error) return always && card(title, failure('The list is not available.', error));
  if (value.total === 0) return always && card(title, empty('No transfers.'));
  return card([title, muted(number(value.total))], txTable(value.txs, 'block'), pager(param, Math.ceil(value.total / TXS_A_PAGE)));
}

export function accountView(page, address) {
  const bytes = decodeAddress(address);
  page.title(`Account ${short(address)}`);
  page.keepFresh('Account', async () => {
    const refusal = (!bytes && 'This is not a valid address. Check it for a typing mistake.')
      || ((await appName()) !== COIN && 'Accounts belong to the coin application, and this network runs another.');
    if (refusal) {
      page.show(heading([], 'Account'), card(null, empty(refusal)));
      return true;
    }
    const shard = shardOf(bytes);
    const [state, ...lists] = await Promise.all([account(bytes), ...LISTS.map((each) => list(shard, address, each))]);
    page.show(
      heading([shardLink(shard)], 'Account', !state.exists && badge('Never used', 'quiet')),
      card('Summary', facts(
        ['Address', mono(address)],
        ['Balance', h('b.balance', coins(state.balance)), muted(` · at height ${number(state.height)}`)],
        ['Nonce', number(state.nonce)],
        network.miners.has(toHex(bytes)) && ['Miner', minerLink(toHex(bytes))])),
      lists);
    return false;
  });
}
