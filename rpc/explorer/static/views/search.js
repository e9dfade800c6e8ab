// Finds what a height, hash, address or miner's name stands for.

import { encodeAddress } from '../lib/bech32.js';
import { fromHex } from '../lib/bytes.js';
import { h } from '../lib/dom.js';
import { clip, number, short } from '../lib/format.js';
import { urls } from '../lib/links.js';
import { appName, COIN, currentPlan, network } from '../lib/network.js';
import { card, empty, heading } from '../lib/parts.js';
import { attempt, call, isNotFound } from '../lib/rpc.js';

const block = (shard, height) => ({ url: urls.block(shard, height), text: `Block ${number(height)} of shard ${shard}` });
const miner = ({ address, name }) => ({ url: urls.miner(address), text: `Miner ${name ?? ''} ${short(address)}` });

async function byHash(hash, signal) {
  // Headers are this node's own, so they are quick to rule out.
  const headers = await Promise.all(network.shards.map(({ shard }) => attempt(call(shard, 'header_by_hash', { hash }, signal))));
  const found = headers.flatMap(({ value }, shard) => (value?.header ? [block(shard, value.header.height)] : []));
  if (found.length > 0) return found;
  // The first shard that has the transaction ends the search, so that one out of reach holds up nothing.
  const tries = network.shards.map(({ shard }) => call(shard, 'tx', { hash }, signal).then(() => shard));
  const { value: shard, error } = await attempt(Promise.any(tries));
  const doubt = error?.errors.find((each) => !isNotFound(each));
  if (doubt) throw new Error(`no shard has shown it, but not every one could tell: ${doubt.message}`);
  return error ? [] : [{ url: urls.tx(shard, hash) }];
}

async function byAddress(address) {
  await currentPlan();
  const isAccount = !network.miners.has(address) && (await appName()) === COIN;
  return [{ url: isAccount ? urls.account(encodeAddress(fromHex(address))) : urls.miner(address) }];
}

async function find(query, signal) {
  const hex = query.replace(/^0x/i, '').toUpperCase();
  if (/^[0-9A-F]{64}$/.test(hex)) return byHash(hex, signal);
  if (/^[0-9A-F]{40}$/.test(hex)) return byAddress(hex);
  if (/^sm1\w{30,}$/i.test(query)) return [{ url: urls.account(query.toLowerCase()) }];
  if (/^\d[\d,]{0,14}$/.test(query)) {
    const height = Number(query.replaceAll(',', ''));
    return network.shards.filter((shard) => height > 0 && height <= shard.height).map(({ shard }) => block(shard, height));
  }
  const { miners } = await currentPlan();
  return miners.filter(({ name, pub_key: key }) => key === query || (name && name.toLowerCase() === query.toLowerCase())).map(miner);
}

export function searchView(page, hash) {
  const query = hash ?? new URLSearchParams(location.search).get('q')?.trim() ?? '';
  page.title('Search');
  page.keepFresh('Search', async () => {
    const found = await find(query, page.signal);
    if (found.length === 1) page.redirect(found[0].url);
    page.show(heading([], 'Search'), card([['Results for ', h('bdi.mono', clip(query, 70))]], found.length > 0
      ? h('ul.results', found.map(({ url, text }) => h('li', h('a', { href: url }, text))))
      : empty('Nothing matches. Search takes a height, the hash of a block or a committed transaction, an address, or a miner’s name.')));
    return true;
  });
}
