// Describes transactions and events, for any application.

import { decodeAddress } from './bech32.js';
import { asText, fromBase64, toHex } from './bytes.js';
import { h } from './dom.js';
import { clip, count, number, size } from './format.js';
import { accountLink, blockLink, minerLink, shardLink, txLink } from './links.js';
import { decodeMessage, decodeRelease } from './message.js';
import { COIN, network } from './network.js';
import { badge, facts, muted, table } from './parts.js';

const SHOWN_EVENTS = 200;
const SHOWN_CHARACTERS = 2048;

/** The first of coin's events in a result, as its type and attributes. */
export function coinEvent(result) {
  const event = network.app === COIN && result.events?.find((e) => ['transfer', 'refund', 'payout', 'stake', 'unstake'].includes(e.type));
  return event ? { ...Object.fromEntries(event.attributes.map((a) => [a.key, a.value])), type: event.type } : null;
}

export const coins = (amount) => (/^\d+$/.test(amount) ? count(amount, 'coin') : amount);

function describeCoin(e) {
  const amount = e.amount && h('b', coins(e.amount));
  switch (e.type) {
    case 'transfer': return [amount, ' ', accountLink(e.sender), muted(' → '), accountLink(e.recipient)];
    case 'stake': return [amount, ' staked behind ', accountLink(e.miner)];
    case 'unstake': return ['Unstake from ', accountLink(e.miner)];
    default: return [amount, e.type === 'refund' ? ' refunded to ' : ' paid to ', accountLink(e.recipient)];
  }
}

export function preview(bytes) {
  const text = asText(bytes);
  return text ? h('bdi.mono', clip(text, 60)) : h('span.mono.muted', clip(toHex(bytes.subarray(0, 13)), 24), ` (${size(bytes.length)})`);
}

/** One line about a result of tx or tx_search. */
export function summary(tx) {
  const bytes = fromBase64(tx.tx);
  const [message, released, event] = [decodeMessage(bytes), decodeRelease(bytes), coinEvent(tx.tx_result)];
  if (released) return ['Release of ', minerLink(released)];
  return [
    event ? describeCoin(event) : preview(message?.payload ?? bytes),
    message && [' ', message.bounce ? badge('Bounce', 'warn') : badge(`from shard ${message.source}`, 'quiet')],
    tx.tx_result.code ? [' ', badge(`Failed, code ${tx.tx_result.code}`, 'bad')] : null,
  ];
}

const COLUMNS = {
  shard: ['Shard', (tx) => shardLink(tx.shard)],
  block: [['Block', 'wide'], (tx) => blockLink(tx.shard, tx.height)],
  index: [['Index', 'wide'], (tx) => number(tx.index)],
};

/** A table of transactions, with one of COLUMNS first. */
export function txTable(txs, first) {
  const [column, cell] = COLUMNS[first];
  return table([column, 'Hash', ['Summary', 'fill']], txs.map((tx) => [cell(tx), txLink(tx.shard, tx.hash), summary(tx)]));
}

const attributeValue = (value) => (network.app === COIN && decodeAddress(value) ? accountLink(value, value) : h('bdi.mono', clip(value, SHOWN_CHARACTERS)));

export function eventList(events) {
  const attributes = (event) => (event.attributes ?? []).slice(0, SHOWN_EVENTS).map((a) => [h('bdi', clip(a.key ?? '', 80)), attributeValue(a.value ?? '')]);
  return [
    events.slice(0, SHOWN_EVENTS).map((event) => h('div.event', h('h3', h('bdi', clip(event.type ?? '', 80))), facts(...attributes(event)))),
    events.length > SHOWN_EVENTS && h('p.empty', `And ${number(events.length - SHOWN_EVENTS)} more.`),
  ];
}
