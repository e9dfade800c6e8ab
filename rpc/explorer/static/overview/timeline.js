// Draws the lanes: blocks along the time axis, and messages between them.

import { h, patch, s } from '../lib/dom.js';
import { count, duration, number, roughly } from '../lib/format.js';
import { hue, minerName, urls } from '../lib/links.js';
import { condition, network } from '../lib/network.js';
import { now } from '../lib/rpc.js';
import { crossings } from './lane.js';

/** As --lane in overview.css. */
const LANE = 92;
const AXIS = 26;
const MARGIN = 22;
const MAX_PX_PER_MS = 0.052;
const MIN_SHOWN_MS = 12_000;
const MAX_BLOCK_WIDTH = 20;
/** Blocks reach the page a little after their time. Drawing the past lets them slide in rather than pop up. */
const LAG_MS = 400;
const GLIDE_MS = 3000;
const TICKS_MS = [2, 5, 10, 30, 60, 300, 900, 3600, 21_600, 86_400].map((seconds) => seconds * 1000);

const blockHeight = (block) => (block.txs === 0 ? 14 : Math.min(56, 24 + 8 * Math.log10(Math.max(block.txs, 1))));

/** Places times and blocks for one drawing. */
class Layout {
  constructor(lanes, width, time) {
    const fastest = Math.min(...lanes.map((lane) => lane.blockTime() ?? Infinity));
    const closest = Math.min(MAX_PX_PER_MS, width / MIN_SHOWN_MS);
    // In steps of two, so that the scale holds still while the pace wavers.
    const halvings = Number.isFinite(fastest) ? Math.max(0, Math.ceil(Math.log2((fastest * closest) / (width / 6)))) : 0;
    Object.assign(this, { lanes, width, time, scale: closest / 2 ** halvings });
  }

  x(time) {
    return +(this.width - MARGIN - (this.time - time) * this.scale).toFixed(1);
  }

  y(shard) {
    return (shard - this.lanes[0].shard + 0.5) * LANE;
  }

  /** A block ends at its time, and is as wide as the gap to its parent allows. */
  box(block) {
    const parent = this.lanes[block.shard - this.lanes[0].shard].block(block.height - 1);
    const width = +Math.max(1, Math.min(MAX_BLOCK_WIDTH, this.width / 20, parent ? (block.time - parent.time) * this.scale - 1.5 : Infinity)).toFixed(1);
    const height = blockHeight(block);
    return { x: this.x(block.time) - width, y: this.y(block.shard) - height / 2, width, height };
  }
}

function drawBlock(layout, block) {
  const box = layout.box(block);
  const changes = block.committee !== block.nextCommittee;
  const about = [
    `Block ${number(block.height)}`, block.txs < 0 ? 'has transactions' : count(block.txs, 'transaction'), `by ${minerName(block.proposer)}`,
    block.round > 0 && `decided in round ${block.round}`, changes && 'the committee changes after it',
  ];
  const middle = box.x + box.width / 2;
  return s('a', { href: urls.block(block.shard, block.height), tabindex: -1 },
    s('title', about.filter(Boolean).join(' · ')),
    s('rect.block', { ...box, rx: Math.min(4, box.width / 2), class: `${block.txs ? 'full' : ''} ${block.round > 0 ? 'late' : ''}` }),
    block.txs > 0 && block.txs < 100 && box.width >= 16 && s('text.txs', { x: middle, y: layout.y(block.shard) + 4 }, block.txs),
    changes && s('path.change', { d: `M${middle} ${box.y - 15}l5 5-5 5-5-5z` }));
}

function drawLane(layout, lane) {
  const y = layout.y(lane.shard);
  const { stuck, tone } = condition(lane.state);
  const since = lane.state.hash ? Math.max(0, layout.x(lane.state.time) + 6) : 0;
  return s('g', { class: hue(lane.shard) },
    s('line.rail', { x1: 0, x2: 2 * layout.width, y1: y, y2: y }),
    s('g', stuck && s('rect.gap', { class: tone, x: since, y: y - 17, width: 2 * layout.width, height: 34, rx: 6 })),
    lane.blocks.filter((block) => layout.x(block.time) > 0).map((block) => drawBlock(layout, block)));
}

// A message whose sending block is unknown comes straight from its source's lane, or from the edge.
function drawCrossing(layout, { source, bounce, origin, from, to }) {
  const down = source < to.shard ? 1 : -1;
  const [end, start] = [layout.box(to), from && layout.box(from)];
  const [x2, y2] = [end.x + end.width / 2, layout.y(to.shard) - down * (end.height / 2 + 2)];
  const x1 = start ? start.x + start.width / 2 : x2;
  const y1 = Math.min(Math.max(layout.y(source) + down * (start ? start.height / 2 : 0), 0), layout.lanes.length * LANE);
  const bend = (y1 + y2) / 2;
  const about = `${bounce ? 'Bounce' : 'Message'} from shard ${source} to shard ${to.shard}${from ? `, ${duration(Math.max(0, to.time - from.time))}` : ''}`;
  const href = origin ? urls.tx(bounce ? to.shard : source, origin) : urls.block(to.shard, to.height);
  const curve = `M${x1} ${y1}C${x1} ${bend} ${x2} ${bend} ${x2} ${y2 - down * 5}`;
  return s('a.crossing', { href, tabindex: -1, class: `${hue(source)} ${bounce ? 'bounce' : ''} ${from ? '' : 'undated'}` },
    s('title', about), s('path.reach', { d: curve }), s('path.line', { d: curve }), s('path.head', { d: `M${x2} ${y2}l-3.5 ${-down * 7}h7z` }));
}

function drawAxis(layout, height) {
  const step = TICKS_MS.find((ms) => ms * layout.scale > 70) ?? TICKS_MS.at(-1);
  const ticks = [];
  for (let age = 0, x; (x = layout.x(layout.time - age)) > 24; age += step) {
    ticks.push(s('line', { x1: x, x2: x, y1: 0, y2: height - AXIS }), s('text', { x, y: height - 9 }, age ? `−${roughly(age)}` : 'now'));
  }
  return ticks;
}

/** The drawing. It repeats what the labels and the shards' pages say in words, so screen readers skip it. */
export class Timeline {
  #axis = s('svg.axis');
  #track = s('svg');
  #glider = h('div.glider', this.#track);
  #glide = null;
  #pointedAt = false;
  #paused = false;
  element = h('div.timeline', { 'aria-hidden': 'true' }, this.#axis, this.#glider);

  constructor() {
    // Moving blocks are hard to hit.
    this.element.addEventListener('pointerenter', () => this.#hold(true));
    this.element.addEventListener('pointerleave', () => this.#hold(false));
  }

  #hold(pointedAt) {
    this.#pointedAt = pointedAt;
    if (pointedAt) this.#glide?.pause();
  }

  /** Stops or resumes the drawing, and returns whether it is now stopped. */
  togglePause() {
    this.#glide?.pause();
    return (this.#paused = !this.#paused);
  }

  draw(lanes) {
    if (this.#paused || this.#pointedAt) return;
    const [width, height] = [this.element.clientWidth, lanes.length * LANE + AXIS];
    const layout = new Layout(lanes, width, (network.online ? now() : network.readAt) - LAG_MS);
    for (const svg of [this.#axis, this.#track]) svg.setAttribute('height', height);
    patch(this.#axis, drawAxis(layout, height));
    this.#track.replaceChildren(...lanes.map((lane) => drawLane(layout, lane)),
      ...crossings(lanes).filter(({ to }) => layout.x(to.time) > 0).map((crossing) => drawCrossing(layout, crossing)));
    this.#glide?.cancel();
    const still = !network.online || matchMedia('(prefers-reduced-motion: reduce)').matches;
    const distance = { transform: ['none', `translateX(${-GLIDE_MS * layout.scale}px)`] };
    this.#glide = still ? null : this.#glider.animate(distance, { duration: GLIDE_MS, fill: 'forwards' });
  }
}
