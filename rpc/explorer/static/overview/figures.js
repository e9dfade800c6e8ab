// The figures at the top of the overview.

import { h, s } from '../lib/dom.js';
import { count, duration, number, rate, roughly } from '../lib/format.js';
import { condition, network } from '../lib/network.js';
import { stat } from '../lib/parts.js';
import { joining } from '../lib/seats.js';
import { crossings, SPAN_MS } from './lane.js';

const UNKNOWN = '–';
const BARS = 15;

const sum = (values) => values.reduce((a, b) => a + b, 0);
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
const detail = (text) => h('small', text);

function bars(lanes) {
  const step = SPAN_MS / BARS;
  const totals = Array(BARS).fill(0);
  for (const block of lanes.flatMap((lane) => lane.recent())) {
    const age = Math.max(0, Math.floor(network.readAt / step) - Math.floor(block.time / step));
    if (age < BARS) totals[BARS - 1 - age] += Math.max(0, block.txs);
  }
  const heights = totals.map((total) => 1.5 + (26 * total) / Math.max(1, ...totals));
  return s('svg.bars', { viewBox: `0 0 ${BARS * 5} 28`, 'aria-hidden': 'true' },
    heights.map((height, i) => s('rect', { x: i * 5, y: 28 - height, width: 3.5, height, rx: 1 })));
}

function throughput(lanes) {
  const known = lanes.map((lane) => lane.throughput()).filter((value) => value !== null);
  const scope = known.length < network.shards.length ? `${known.length} of ${count(network.shards.length, 'shard')}` : count(known.length, 'shard');
  return stat('Throughput', known.length ? [rate(sum(known)), h('span', ' tx/s')] : UNKNOWN, detail(`${scope}, last ${roughly(SPAN_MS)}`), bars(lanes));
}

function blockTime(lanes) {
  const known = lanes.filter((lane) => !condition(lane.state).stuck).map((lane) => lane.blockTime()).filter(Boolean);
  return stat('Block time', known.length ? duration(sum(known) / known.length) : UNKNOWN,
    detail(`${count(sum(lanes.map((lane) => lane.recent().length)), 'block')} in ${roughly(SPAN_MS)}`));
}

function messageDelay(lanes) {
  const delays = crossings(lanes).filter(({ from, to }) => from && to.time > network.readAt - SPAN_MS).map(({ from, to }) => to.time - from.time);
  if (delays.length > 0) return stat('Cross-shard delay', duration(Math.max(0, median(delays))), detail('median, block to block'));
  return stat('Cross-shard delay', UNKNOWN, detail(network.shards.length > 1 ? 'no recent message seen' : 'there is one shard'));
}

function resharding(lanes) {
  const { plan, planError, shards } = network;
  const label = 'Next resharding';
  if (!plan) return stat(label, UNKNOWN, detail(planError ? 'the plan is not available' : 'loading'));
  const [draw, length] = [Number(plan.next_draw), Number(plan.epoch_length)];
  if (!draw) return stat(label, 'Never', detail(shards.length > 1 ? 'seats are not redrawn' : 'there is one shard'));
  const left = length - (shards[0].height % length); // The plan is read less often than the height.
  const pace = lanes[0].shard === 0 && !condition(shards[0]).stuck && lanes[0].blockTime();
  const pending = sum(shards.flatMap(({ shard }) => joining(shard).map((miner) => miner.weight)));
  return stat(label, [number(left), h('span', left === 1 ? ' block' : ' blocks')],
    detail([`epoch ${number(plan.epoch)}`, pending ? count(pending, 'handover') : pace && `about ${roughly(left * pace)}`].filter(Boolean).join(' · ')),
    h('progress', { max: length, value: length - left, 'aria-label': 'Progress of the epoch' }));
}

export const figures = (lanes) => [throughput(lanes), blockTime(lanes), messageDelay(lanes), resharding(lanes)];
