// The pages' URLs, relative to the explorer's, and links to them.

import { h } from './dom.js';
import { clip, number, short } from './format.js';
import { network } from './network.js';

const escape = encodeURIComponent;

export const urls = {
  shard: (shard) => `shard/${escape(shard)}`,
  block: (shard, height) => `shard/${escape(shard)}/block/${escape(height)}`,
  tx: (shard, hash) => `shard/${escape(shard)}/tx/${escape(hash)}`,
  miner: (address) => `miner/${escape(address)}`,
  account: (address) => `account/${escape(address)}`,
};

/** The current page's URL with one parameter changed. */
export function withParam(name, value) {
  const url = new URL(location.href);
  url.searchParams.set(name, value);
  return url.href;
}

/** The class that gives an element its shard's colour. */
export const hue = (shard) => `hue${shard % 6}`;

export const minerName = (address) => clip(network.miners.get(address)?.name || short(address), 32);

export const shardLink = (shard) => h('a.shard', { href: urls.shard(shard), class: hue(shard) }, `Shard ${shard}`);
export const blockLink = (shard, height) => h('a', { href: urls.block(shard, height) }, number(height));
export const txLink = (shard, hash) => h('a.mono', { href: urls.tx(shard, hash), title: hash }, short(hash));
export const minerLink = (address) => h('a', { href: urls.miner(address), title: address }, h('bdi', minerName(address)));
export const accountLink = (address, text = short(address)) => h('a.mono', { href: urls.account(address), title: address }, text);
