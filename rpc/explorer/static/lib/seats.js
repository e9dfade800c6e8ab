// Shows committees: who sits, who is due a seat, and who is missed.

import { h } from './dom.js';
import { number } from './format.js';
import { minerName, urls } from './links.js';
import { network } from './network.js';

/** A miner as a chip. state is a class and a word that says the same, if there is one. */
export function chip({ address, weight }, state, showWeight) {
  return h('li', h('a.chip', { href: urls.miner(address), class: state, title: address },
    h('bdi', minerName(address)), showWeight && h('small', `×${number(weight)}`), state && h('em', state)));
}

export const byName = (a, b) => minerName(a.address).localeCompare(minerName(b.address), 'en', { numeric: true });
export const isWeighted = (members) => members.some((member) => member.weight !== members[0].weight);

/** The miners for which a shard has a handover pending, with the number of seats that each is due. */
export function joining(shard) {
  const due = new Map();
  for (const seat of network.plan?.seats[shard] ?? []) {
    if (!seat.taken) due.set(seat.miner, (due.get(seat.miner) ?? 0) + 1);
  }
  return [...due].map(([address, weight]) => ({ address, weight }));
}

/** A committee as it is now, with its pending handovers. If not all fit, those with a state are kept. */
export function seating(shard, members, missing = [], most = Infinity) {
  const due = joining(shard);
  const planned = new Set(network.plan?.seats[shard]?.map((seat) => seat.miner));
  const stateOf = ({ address }) => (missing.includes(address) && 'missing') || (due.length > 0 && !planned.has(address) && 'leaving');
  const shown = [...members].sort((a, b) => Boolean(stateOf(b)) - Boolean(stateOf(a))).slice(0, most).sort(byName);
  const hidden = members.length - shown.length + Math.max(0, due.length - most);
  const weighted = isWeighted(members);
  return h('ul.chips',
    shown.map((member) => chip(member, stateOf(member), weighted)),
    due.slice(0, most).map((miner) => chip(miner, 'joining', miner.weight > 1)),
    hidden > 0 && h('li', h('a.chip', { href: urls.shard(shard) }, `${number(hidden)} more`)));
}
