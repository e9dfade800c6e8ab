// Says why a shard is not advancing.

import { h } from './dom.js';
import { roughly, sentence } from './format.js';
import { minerLink } from './links.js';
import { condition, network } from './network.js';
import { notice } from './parts.js';
import { attempt, call } from './rpc.js';

const ADDRESS = /\b([0-9A-F]{40})\b/;

const isOutOfReach = (shard) => !shard.held && shard.holders === 0;

/** Resolves to what a stuck shard's consensus waits for, as a node that holds it sees it. */
export async function diagnose(shard, signal) {
  if (!condition(shard).stuck || isOutOfReach(shard)) return null;
  const { value, error } = await attempt(call(shard.shard, 'consensus_state', {}, signal));
  if (error) return { missing: [], error };
  const { waiting, missing } = value.round_state.shardmint;
  return { waiting, missing };
}

function cause(shard, diagnosis) {
  if (shard.problem) return h('bdi', sentence(shard.problem.replace(/^shard \d+: /, '')));
  if (isOutOfReach(shard)) return 'No connected peer holds the shard, so its miners are down or cut off from this node.';
  if (!diagnosis) return 'Asking its committee why…';
  if (diagnosis.error) return ['Nobody could say why: ', h('bdi', diagnosis.error.message)];
  return ['It waits for ', h('bdi', diagnosis.waiting.split(ADDRESS).map((part, i) => (i % 2 ? minerLink(part) : part))), '.'];
}

/** A notice about a shard, or null if all is well. */
export function trouble(shard, diagnosis) {
  const { tone, stuck } = condition(shard);
  if (network.online && shard.waiting_for && !shard.problem) return notice('warn', `Shard ${shard.shard} has not begun`, `It waits for ${shard.waiting_for}.`);
  if (!stuck) return network.online && shard.problem ? notice('warn', `Shard ${shard.shard} is not ready on this node`, cause(shard)) : null;
  const title = shard.hash ? `has had no block for ${roughly(network.readAt - shard.madeBy)}` : 'has no block yet';
  return notice(tone, `Shard ${shard.shard} ${title}`, cause(shard, diagnosis));
}
