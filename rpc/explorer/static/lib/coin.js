// Reads the coin application's transactions and state, as docs/reference/coin.md lays them out.

import { encodeAddress } from './bech32.js';
import { fromBase64, toHex, uint } from './bytes.js';
import { COIN, network } from './network.js';
import { call } from './rpc.js';

const KINDS = { 1: ['Transfer', 28], 2: ['Stake', 104], 3: ['Unstake', 32] };
const STAKE_STATES = ['None', 'Active', 'Leaving', 'Unbonding', 'Slashed'];
const BODY = 50;
const SIGNATURE = 64;

/** Returns what a transaction's events leave out, or null if it is not one of coin's. */
export function decodeCoinTx(bytes) {
  const [kind, size] = KINDS[bytes[1]] ?? [];
  if (network.app !== COIN || bytes[0] !== 1 || !kind || bytes.length !== BODY + size + 1 + bytes[BODY + size] + SIGNATURE) return null;
  return { kind, nonce: uint(bytes, 34, 8), fee: uint(bytes, 42, 8), memo: new TextDecoder().decode(bytes.subarray(BODY + size + 1, -SIGNATURE)) };
}

export const shardOf = (address) => Number(uint(address, 0, 8) % BigInt(network.shards.length));

async function query(shard, path, key) {
  const { response } = await call(shard, 'abci_query', { path, data: toHex(key) });
  if (response.code) throw new Error(response.log);
  return { value: fromBase64(response.value), height: response.height };
}

export async function account(address) {
  const { value, height } = await query(shardOf(address), '/account', address);
  return { exists: value.length > 0, balance: uint(value, 0, 8), nonce: uint(value, 8, 8), height };
}

/** Resolves to the stake behind a miner's public key, or null. */
export async function stake(key) {
  const { value } = await query(0, '/stake', key);
  const amount = uint(value, 21, 8);
  return amount > 0n ? { state: STAKE_STATES[value[0]], staker: encodeAddress(value.subarray(1, 21)), amount } : null;
}
