// A transaction: its result, its events and what became of its messages.

import { fromBase64 } from '../lib/bytes.js';
import { decodeCoinTx } from '../lib/coin.js';
import { h } from '../lib/dom.js';
import { ago, clip, number, timestamp } from '../lib/format.js';
import { accountLink, blockLink, minerLink, shardLink, txLink, urls } from '../lib/links.js';
import { decodeMessage, decodeRelease } from '../lib/message.js';
import { appName, isVerifiedOnly } from '../lib/network.js';
import { badge, card, data, empty, facts, failure, heading, loading, mono, muted } from '../lib/parts.js';
import { attempt, call, isNotFound, now } from '../lib/rpc.js';
import { coinEvent, coins, eventList } from '../lib/txs.js';
import { journey } from './journey.js';

/** A bounce goes back to the shard on which its origin was committed. */
const originShard = (message, shard) => (message.bounce ? shard : message.source);

function coinFacts(bytes, result) {
  const [tx, event] = [decodeCoinTx(bytes), coinEvent(result)];
  const account = (name, address) => address && [name, accountLink(address, address)];
  const memo = tx?.memo ?? event?.memo;
  return [
    tx && ['Kind', tx.kind], account('From', event?.sender ?? event?.staker), account('To', event?.recipient), account('Miner', event?.miner),
    event?.amount && ['Amount', h('b', coins(event.amount))], tx && ['Fee', coins(tx.fee)], tx && ['Nonce', number(tx.nonce)],
    memo && ['Memo', h('bdi.memo', memo)],
  ];
}

function summary(shard, tx, bytes, time) {
  const { tx_result: result } = tx;
  const [message, released] = [decodeMessage(bytes), decodeRelease(bytes)];
  return card('Summary', facts(
    ['Hash', mono(tx.hash)],
    ['Block', blockLink(shard, tx.height), muted(` · index ${number(tx.index)}`)],
    time && ['Time', timestamp(time), muted(` · ${ago(now() - time)}`)],
    message && ['Kind', message.bounce ? `Bounce (${message.bounce})` : 'Message', ' from ', shardLink(message.source)],
    message && ['Sent by', message.origin ? txLink(originShard(message, shard), message.origin) : 'A block'],
    released && ['Kind', 'Release of ', minerLink(released)],
    ...coinFacts(bytes, result),
    result.code !== 0 && ['Code', result.code, result.codespace && [' in ', h('bdi', clip(result.codespace, 80))]],
    result.log && ['Log', h('bdi', clip(result.log, 4096))],
    Number(result.gas_used) > 0 && ['Gas', `${number(result.gas_used)} of ${number(result.gas_wanted)}`],
    result.data && ['Result', data(fromBase64(result.data))],
    message && ['Payload', data(message.payload)]));
}

export function txView(page, shard, hash) {
  let first = true;
  page.title(`Transaction ${hash.slice(0, 8)}`);
  page.keepFresh('Transaction', async () => {
    const [{ value: tx, error }] = await Promise.all([attempt(call(shard, 'tx', { hash })), attempt(appName())]);
    if (error && !isNotFound(error)) throw error;
    if (error) {
      page.show(heading([shardLink(shard)], 'Transaction'), card(null,
        empty('This shard has no such transaction. If it is still pending it will appear here; or ', h('a', { href: `tx/${hash}` }, 'look on every shard'), '.')));
      return;
    }
    const bytes = fromBase64(tx.tx);
    const time = Date.parse((await attempt(call(shard, 'header', { height: tx.height }))).value?.header.time) || null;
    const events = tx.tx_result.events ?? [];
    const noEvents = isVerifiedOnly(shard) ? 'This node gives only verified answers, and no header vouches for events or messages.' : 'It emitted none.';
    const show = (trip) => page.show(
      heading([shardLink(shard), h('a', { href: urls.block(shard, tx.height) }, `Block ${number(tx.height)}`)], 'Transaction',
        tx.tx_result.code ? badge('Failed', 'bad') : badge('Succeeded', 'good')),
      h('div.stack', trip), summary(shard, tx, bytes, time),
      card('Events', events.length > 0 ? eventList(events) : empty(noEvents)), card('Bytes', h('div.padded', data(bytes))));
    if (isVerifiedOnly(shard)) {
      show(null);
      return true;
    }
    const message = decodeMessage(bytes);
    if (first) show((message?.origin || events.some((event) => event.type === 'shard_send')) && card('Cross-shard journey', loading()));
    first = false;
    // A message shows the journey of which it is a part, and then those that it began itself.
    const senders = [message?.origin && [originShard(message, shard), message.origin], [shard, tx.hash]].filter(Boolean);
    const trips = await Promise.all(senders.map((sender) => attempt(journey(...sender))));
    show(trips.map((trip) => (trip.error ? card('Cross-shard journey', failure('Its messages cannot be followed now.', trip.error)) : trip.value.card)));
    return trips.every((trip) => trip.value?.over);
  });
}
