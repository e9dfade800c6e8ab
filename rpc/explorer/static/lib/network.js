// What the page knows of the whole network, kept fresh for every view.

import { fromBase64, toHex } from './bytes.js';
import { attempt, call, get, isUnverifiable, now, repeat } from './rpc.js';

const POLL_MS = 500;
const PLAN_POLL_MS = 1500;
const SILENCE_MS = 6000;
const STALL_MS = Number(document.documentElement.dataset.stallMs);

export const COIN = 'coin';

export const network = {
  /** The result of status, and of shards. Both are set before any view is shown. */
  status: null,
  shards: [],
  /** When shards was read, by the node's clock. */
  readAt: 0,
  /** Whether the last poll was answered, or null before the first. */
  online: null,
  /** The last result of plan, and why the last try failed if it did. */
  plan: null,
  planError: null,
  miners: new Map(),
  /** What shard 0's application calls itself. */
  app: null,
};

const changes = new EventTarget();

/** Calls listener after each poll, answered or not. */
export const onChange = (listener, signal) => changes.addEventListener('change', listener, { signal });

async function readShards() {
  try {
    // A node that comes back may be of another network, as a new devnet is.
    const status = network.online ? network.status : await get('status', SILENCE_MS);
    if (network.status && status.shardmint.genesis_hash !== network.status.shardmint.genesis_hash) location.reload();
    const asked = now();
    const { shards } = await get('shards', SILENCE_MS);
    network.shards = shards.map((s) => {
      const [height, time, before] = [Number(s.height), Date.parse(s.time), network.shards[s.shard]];
      // A block that is dated ahead was made no later than the page first saw it.
      const madeBy = Math.min(time, before?.height === height ? before.madeBy : asked);
      return { ...s, height, earliest: Math.max(1, Number(s.earliest_height)), time, madeBy };
    });
    Object.assign(network, { status, readAt: asked, online: true });
  } catch {
    network.online = false;
  }
  changes.dispatchEvent(new Event('change'));
}

async function readPlan() {
  const { value, error } = await attempt(get('plan'));
  network.planError = error ?? null;
  if (value) Object.assign(network, { plan: value, miners: new Map(value.miners?.map((miner) => [miner.address, miner])) });
}

/** Starts polling. Resolves once the node has answered. */
export function connect() {
  repeat(POLL_MS, null, readShards);
  repeat(PLAN_POLL_MS, null, readPlan);
  repeat(PLAN_POLL_MS, null, async () => !(await attempt(appName())).error);
  return new Promise((resolve) => onChange(() => network.online && resolve()));
}

async function askAppName() {
  const { value, error } = await attempt(call(0, 'abci_info'));
  if (value) return value.response.data ?? '';
  if (!isUnverifiable(error)) throw error;
  // No header vouches for a name. One does for coin's parameters, which end in the shard's chain ID.
  const params = await attempt(call(0, 'abci_query', { path: '/params', data: toHex(new TextEncoder().encode('params')) }));
  if (params.error && !isUnverifiable(params.error)) throw params.error;
  return new TextDecoder().decode(fromBase64(params.value?.response.value)).endsWith(network.shards[0].chain_id) ? COIN : '';
}

/** Resolves to the name of the application, which may be empty. */
export async function appName() {
  network.app ??= await askAppName();
  return network.app;
}

/** Resolves to the plan, without waiting for the next poll if there has been none. */
export async function currentPlan() {
  if (!network.plan) await readPlan();
  if (!network.plan) throw network.planError;
  return network.plan;
}

/** Whether the node withholds what no header vouches for on this shard, such as events and searches. */
export const isVerifiedOnly = (shard) => network.status.shardmint.verified_only && !network.shards[shard].held;

/** How a shard stood at the last answered poll: a label, and a tone of good, warn, bad or quiet. */
export function condition(shard) {
  if (!network.online) return { label: 'Unknown', tone: 'quiet' };
  if (shard.catching_up && !shard.problem) return { label: 'Catching up', tone: 'warn' };
  if (shard.waiting_for) return { label: 'Before genesis', tone: 'quiet' };
  if (!shard.hash) return { label: 'No block yet', tone: 'warn', stuck: true };
  if (network.readAt - shard.madeBy > STALL_MS + POLL_MS) return { label: 'Stalled', tone: 'bad', stuck: true };
  return shard.problem ? { label: 'Not ready here', tone: 'warn' } : { label: 'Live', tone: 'good' };
}

/** Resolves to a height's committee, in the order that certificates use. */
export async function committee(shard, height) {
  const members = [];
  for (let page = 1; ; page++) {
    const { validators, total } = await call(shard, 'validators', { height, page, per_page: 100 });
    members.push(...validators.map((v) => ({ address: v.address, weight: BigInt(v.voting_power) })));
    if (members.length >= Number(total)) return members;
  }
}

/** Resolves to a shard's blocks between two heights, newest first and at most 20. txs is -1 if unknown. */
export async function blocks(shard, minHeight, maxHeight, signal) {
  const { block_metas: metas } = await call(shard, 'blockchain', { minHeight, maxHeight }, signal);
  return metas.map((meta) => ({
    shard, height: Number(meta.header.height), time: Date.parse(meta.header.time), hash: meta.block_id.hash,
    txs: Number(meta.num_txs), bytes: Number(meta.block_size), proposer: meta.header.proposer_address,
    isFirst: !meta.header.last_block_id.hash,
    round: meta.shardmint.certificate?.round ?? meta.shardmint.round,
    committee: meta.header.validators_hash, nextCommittee: meta.header.next_validators_hash,
  }));
}

const PAGE_BYTES = 512 << 10;

/** How many of a block's transactions to ask for at once. */
export const pageSize = (block, most) => Math.max(1, Math.min(most, Math.floor((PAGE_BYTES * block.txs) / block.bytes)));

/** Resolves to a page of the transactions that match a query, and their number. */
export async function searchTxs(shard, query, paging, signal) {
  const result = await call(shard, 'tx_search', { query, ...paging }, signal);
  return { txs: result.txs.map((tx) => ({ ...tx, shard })), total: Number(result.total_count) };
}
