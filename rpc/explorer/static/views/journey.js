// The way that a transaction's cross-shard messages took.

import { h } from '../lib/dom.js';
import { duration, number, sentence } from '../lib/format.js';
import { hue, shardLink, txLink, urls } from '../lib/links.js';
import { badge, card, empty, muted } from '../lib/parts.js';
import { attempt, call } from '../lib/rpc.js';

const SHOWN = 20;
const TONES = { delivered: 'good', pending: 'warn', bounced: 'bad', unknown: 'quiet' };

const isOver = (message) => message.status === 'delivered' || Boolean(message.refund);

async function timeOf({ shard, height }) {
  const { value } = await attempt(call(shard, 'header', { height }));
  return value ? Date.parse(value.header.time) : null;
}

async function stop(title, place, sentAt, note) {
  const time = sentAt && (await timeOf(place));
  return h('li', { class: hue(place.shard) }, h('strong', title, time ? muted(` after ${duration(Math.max(0, time - sentAt))}`) : null),
    h('span', shardLink(place.shard), ', ', h('a', { href: urls.block(place.shard, place.height) }, `block ${number(place.height)}`)),
    txLink(place.shard, place.tx_hash),
    note && h('bdi.muted', note));
}

const awaited = (title, ...detail) => h('li.awaited', h('strong', title), h('span', detail));

function stops(message, hash, sentAt) {
  const { source, destination, height, status, arrival, refund, reason, problem } = message;
  return Promise.all([
    stop('Sent', { shard: source, height, tx_hash: hash }),
    arrival && stop(arrival.code ? `Refused with code ${arrival.code}` : 'Delivered', arrival, sentAt, arrival.code ? arrival.log : ''),
    status === 'pending' && awaited('Under way', shardLink(destination), ' has not read it yet.'),
    status === 'unknown' && awaited('Not known', h('bdi', sentence(problem))),
    refund && stop('Returned', refund, sentAt, `Reason: ${reason}`),
    status === 'bounced' && !refund && awaited('On its way back', h('bdi', `Reason: ${reason}. `, problem && sentence(problem))),
  ]);
}

/** Resolves to a card about the messages that a transaction sent, if any, and whether all are at their end. */
export async function journey(shard, hash) {
  const result = await call(shard, 'message', { hash });
  const messages = result.messages ?? [];
  if (messages.length === 0) return { over: true };
  const sentAt = await timeOf(result);
  const drawn = await Promise.all(messages.slice(0, SHOWN).map(async (message) => h('div.journey',
    h('h3', `Message ${number(message.sequence)} to shard ${message.destination} `, badge(message.status, TONES[message.status])),
    h('ol', await stops(message, hash, sentAt)))));
  return {
    over: messages.every(isOver),
    card: card('Cross-shard journey', drawn, messages.length > SHOWN && empty(`And ${number(messages.length - SHOWN)} more, which /message lists.`)),
  };
}
