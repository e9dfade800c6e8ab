// A miner: its power, its seats and how it has voted lately.

import { encodeAddress } from '../lib/bech32.js';
import { fromBase64, fromHex } from '../lib/bytes.js';
import { stake } from '../lib/coin.js';
import { h } from '../lib/dom.js';
import { count, number, percent } from '../lib/format.js';
import { accountLink, hue, minerName, shardLink, urls } from '../lib/links.js';
import { appName, COIN, committee, currentPlan, network } from '../lib/network.js';
import { badge, card, empty, facts, failure, heading, mono, muted } from '../lib/parts.js';
import { attempt, callEach } from '../lib/rpc.js';
import { joining } from '../lib/seats.js';
import { coins } from '../lib/txs.js';

const RECORD = 40;
const SHOWN_SHARDS = 8;

/** Remembers what a miner did in a shard's last blocks, and asks only for those that are new. */
class VotingRecord {
  marks = [];
  #seated = new Map();

  constructor(shard, address) {
    Object.assign(this, { shard, address });
  }

  async #mark({ header, commit }) {
    if (header.proposer_address === this.address) return 'proposed';
    if (commit.signatures.some((signature) => signature.validator_address === this.address)) return 'signed';
    if (!this.#seated.has(header.validators_hash)) {
      const members = await committee(this.shard, header.height);
      this.#seated = new Map([[header.validators_hash, members.some((member) => member.address === this.address)]]);
    }
    return this.#seated.get(header.validators_hash) ? 'missed' : 'unseated';
  }

  async update() {
    const { height, earliest } = network.shards[this.shard];
    const last = height - 1; // The newest block's signers are not final.
    const from = Math.max(earliest, last - RECORD + 1, (this.marks.at(-1)?.height ?? 0) + 1);
    const heights = Array.from({ length: Math.max(0, last - from + 1) }, (_, i) => ({ height: from + i }));
    for (const { signed_header: signed } of await callEach(this.shard, 'commit', heights)) {
      this.marks = [...this.marks, { height: Number(signed.header.height), did: await this.#mark(signed) }].slice(-RECORD);
    }
  }

  draw() {
    const times = (...kinds) => this.marks.filter(({ did }) => kinds.includes(did)).length;
    return h('div.committee', { class: hue(this.shard) },
      h('div', shardLink(this.shard), muted(`Took part in ${times('signed', 'proposed')} of ${count(times('signed', 'proposed', 'missed'), 'block')}, proposed ${times('proposed')}`)),
      h('div.record', { 'aria-hidden': 'true' }, this.marks.map(({ height, did }) => h('a', {
        href: urls.block(this.shard, height), class: did, title: `Block ${number(height)}: ${did}`, tabindex: -1,
      }))));
  }
}

/** The shards in which a miner sits. One that has left the registry may still sit, and the plan does not say where. */
async function seatsOf(address) {
  const registered = network.miners.get(address);
  if (registered) return registered.shards;
  const committees = await Promise.all(network.shards.map(({ shard, height }) => committee(shard, height + 1)));
  return committees.flatMap((members, shard) => (members.some((member) => member.address === address) ? [shard] : []));
}

async function coinFacts(address, miner) {
  if ((await appName()) !== COIN) return [];
  const account = encodeAddress(fromHex(address));
  const staked = miner && (await stake(fromBase64(miner.pub_key)));
  return [
    miner && ['Stake', staked ? [coins(staked.amount), ' from ', accountLink(staked.staker), muted(` · ${staked.state}`)] : muted('none')],
    ['Fees go to', accountLink(account, account)],
  ];
}

const shardList = (shards) => (shards.length > 0 ? h('span.row', shards.map(shardLink)) : muted('no committee'));

export function minerView(page, text) {
  const address = text.toUpperCase();
  const records = new Map();
  page.keepFresh('Miner', async () => {
    const plan = await currentPlan();
    const miner = network.miners.get(address);
    const [sits, coin] = await Promise.all([seatsOf(address), attempt(coinFacts(address, miner))]);
    const due = network.shards.map(({ shard }) => shard).filter((shard) => joining(shard).some((joiner) => joiner.address === address));
    const shown = sits.slice(0, SHOWN_SHARDS).map((shard) => records.get(shard) ?? records.set(shard, new VotingRecord(shard, address)).get(shard));
    const updated = await attempt(Promise.all(shown.map((record) => record.update())));
    const total = plan.miners.reduce((sum, { power }) => sum + BigInt(power), 0n);
    page.title(`Miner ${minerName(address)}`);
    page.show(
      heading([], ['Miner ', h('bdi', minerName(address))],
        !miner && badge('Not in the registry', 'quiet'), sits.length > 0 && badge('Seated', 'good'), due.length > 0 && badge('Handover pending', 'warn')),
      card('Summary', facts(
        ['Address', mono(address)],
        miner && ['Public key', mono(miner.pub_key)],
        miner && ['Power', number(miner.power), muted(` · ${percent(miner.power, total)} of the registry`)],
        ['Sits in', shardList(sits)],
        due.length > 0 && ['Due a seat in', shardList(due), muted(' · it takes the seat once it has caught up and said so')],
        ...coin.value ?? [])),
      card(['Recent blocks', h('ul.legend', { 'aria-hidden': 'true' }, h('li.key-full', 'Proposed'), h('li.key-idle', 'Signed'), h('li.key-missed', 'Missed'))],
        shown.length > 0 ? shown.map((record) => record.draw()) : empty('It has no seat, so it does not vote.'),
        updated.error && failure('The record is not up to date.', updated.error)));
    return !miner && sits.length === 0;
  });
}
