// The parts around every page: the connection's state, the theme and the footer.

import { h, patch } from './dom.js';
import { clip, timestamp } from './format.js';
import { network, onChange } from './network.js';
import { notice } from './parts.js';

const THEME = 'shardmint-theme';
const byId = (id) => document.getElementById(id);

function showConnection() {
  const { online, status, readAt, app } = network;
  document.body.classList.toggle('offline', !online);
  byId('connection').className = `badge ${online ? 'good' : 'bad'}`;
  patch(byId('connection'), online ? 'Connected' : 'Disconnected');
  patch(byId('offline'), !online && notice('bad', 'The node does not answer',
    status && `What you see is from ${timestamp(readAt).replace(/\.\d+/, '')}. `, 'This page keeps trying, and resumes by itself.'));
  if (!status) return;
  const { chain_id: chain, role, version, verified_only: verifiedOnly } = status.shardmint;
  patch(byId('chain'), chain);
  patch(byId('about'), [
    ['Served by ', h('bdi', status.node_info.moniker), `, a ${role} node`],
    app && ['Application: ', h('bdi', clip(app, 40))], verifiedOnly && 'Verified answers only', `Shardmint ${version}`,
  ].map((item) => item && h('span', item)));
}

function offerThemes() {
  const root = document.documentElement;
  let storage = null;
  try {
    storage = localStorage;
  } catch {
    // The browser keeps nothing for this site, so the choice lasts until the page is left.
  }
  root.dataset.theme = storage?.getItem(THEME) ?? 'system';
  byId('theme').addEventListener('click', () => {
    const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
    const other = system === 'dark' ? 'light' : 'dark';
    root.dataset.theme = root.dataset.theme === other ? 'system' : other;
    storage?.setItem(THEME, root.dataset.theme);
  });
}

export function startFrame() {
  offerThemes();
  onChange(showConnection);
}
