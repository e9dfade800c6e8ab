// Follows one shard for the overview: its recent blocks, its committee and the messages that it reads.

import { fromBase64 } from '../lib/bytes.js';
import { decodeMessage } from '../lib/message.js';
import { blocks, committee, isVerifiedOnly, network, pageSize, searchTxs } from '../lib/network.js';
import { attempt, call, repeat } from '../lib/rpc.js';
import { diagnose } from '../lib/trouble.js';

const TICK_MS = 150;
const RETRY_MS = 1000;
/** A header may be here a moment before its block is indexed, so one failure is not worth a word. */
const QUIET_FAILURES = 2;
const KEPT_BLOCKS = 600;
const KEPT_TXS = 8;
const SAMPLED_TXS = 20;
/** How far back the lane is filled, and figures are averaged. */
export const SPAN_MS = 30_000;

export class Lane {
  /** Without gaps, oldest first. One that was looked into has arrivals: see #lookInto. */
  blocks = [];
  /** Recent transactions, newest first. */
  txs = [];
  members = null;
  diagnosis = null;
  /** Why blocks cannot be looked into, if that keeps failing. */
  error = null;
  #failures = 0;
  #committeeHash = null;

  constructor(shard, signal) {
    Object.assign(this, { shard, signal });
    // Apart, so that a slow answer of one kind holds up no other.
    repeat(TICK_MS, signal, () => this.#step(() => this.#readBlocks()));
    repeat(TICK_MS, signal, () => this.#step(() => this.#readCommittee()));
    repeat(TICK_MS, signal, () => this.#step(() => this.#sample()));
    repeat(RETRY_MS, signal, async () => {
      this.diagnosis = await diagnose(this.state, signal);
    });
  }

  get state() {
    return network.shards[this.shard];
  }

  // What fails is tried again; the shard's condition and the frame tell the reader why.
  async #step(work) {
    if (network.online && (await attempt(work())).error) await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }

  async #readBlocks() {
    const { height, earliest, hash } = this.state;
    const newest = this.blocks.at(-1)?.height ?? 0;
    if (hash && height > newest) {
      const fresh = (await blocks(this.shard, newest + 1, height, this.signal)).reverse();
      this.blocks = (fresh[0].height === newest + 1 ? [...this.blocks, ...fresh] : fresh).slice(-KEPT_BLOCKS);
    }
    const [oldest] = this.blocks;
    if (oldest?.height > earliest && !oldest.isFirst && oldest.time > network.readAt - SPAN_MS && this.blocks.length < KEPT_BLOCKS - 20) {
      this.blocks.unshift(...(await blocks(this.shard, 0, oldest.height - 1, this.signal)).reverse());
    }
  }

  async #readCommittee() {
    const newest = this.blocks.at(-1);
    const hash = newest?.nextCommittee ?? 'first';
    if (hash === this.#committeeHash) return;
    this.members = await committee(this.shard, (newest ?? this.state).height + 1);
    this.#committeeHash = hash;
  }

  // One block at a time and the newest first, so that a busy shard costs the node no more than a quiet one.
  async #sample() {
    const block = this.blocks.findLast((b) => b.txs !== 0 && !b.arrivals);
    if (!block || isVerifiedOnly(this.shard)) {
      this.error = null;
      return;
    }
    const { error } = await attempt(this.#lookInto(block));
    this.#failures = error ? this.#failures + 1 : 0;
    this.error = this.#failures > QUIET_FAILURES ? error : null;
    if (error) throw error;
  }

  /** Notes for each source one arrival: {source, bounce, origin, sent}, where sent is the sending height. */
  async #lookInto(block) {
    const { txs, total } = await searchTxs(this.shard, `tx.height=${block.height}`, { per_page: pageSize(block, SAMPLED_TXS) }, this.signal);
    if (txs.length === 0) throw new Error(`block ${block.height} of shard ${this.shard} is not indexed yet`);
    block.txs = total;
    const arrivals = new Map();
    for (const tx of txs) { // Messages lead a block.
      const message = decodeMessage(fromBase64(tx.tx));
      if (message && message.source !== this.shard && !arrivals.get(message.source)?.origin) arrivals.set(message.source, message);
    }
    block.arrivals = await Promise.all([...arrivals.values()].map(async ({ source, bounce, origin }) => {
      const sender = origin && !bounce && (await attempt(call(source, 'tx', { hash: origin }, this.signal))).value;
      return { source, bounce, origin, sent: sender ? Number(sender.height) : null };
    }));
    this.txs = [...txs.map((tx) => ({ ...tx, time: block.time })), ...this.txs]
      .sort((a, b) => b.height - a.height || b.index - a.index).slice(0, KEPT_TXS);
  }

  block(height) {
    return this.blocks[height - this.blocks[0]?.height];
  }

  /** The blocks of the last SPAN_MS. */
  recent() {
    return this.blocks.filter((block) => block.time > network.readAt - SPAN_MS);
  }

  /** The mean time between the recent blocks, or the last few if they are further apart. null if there are not two. */
  blockTime() {
    const some = this.blocks.slice(-Math.max(this.recent().length, 5));
    return some.length > 1 ? (some.at(-1).time - some[0].time) / (some.length - 1) : null;
  }

  /** Recent transactions a second, or null if not every block's number is known. */
  throughput() {
    const counted = this.recent().filter((block) => block !== this.blocks[0]); // The time that the first took is unknown.
    if (this.blocks.length < 2 || counted.some((block) => block.txs < 0)) return null;
    const span = Math.min(SPAN_MS, Math.max(network.readAt, this.blocks.at(-1).time) - this.blocks[0].time);
    return (1000 * counted.reduce((sum, block) => sum + block.txs, 0)) / span;
  }
}

/** Each arrival in these lanes: the block that read it (to) and, where known, the one that sent it (from). */
export function crossings(lanes) {
  const byShard = new Map(lanes.map((lane) => [lane.shard, lane]));
  return lanes.flatMap((lane) => lane.blocks.flatMap((to) => (to.arrivals ?? [])
    .map((arrival) => ({ ...arrival, to, from: arrival.sent ? byShard.get(arrival.source)?.block(arrival.sent) : undefined }))));
}
