// The pieces from which pages are made.

import { asText, toHex } from './bytes.js';
import { h } from './dom.js';
import { number, sentence, size } from './format.js';
import { withParam } from './links.js';

const SHOWN_BYTES = 4096;

export const badge = (label, tone) => h('span.badge', { class: tone }, label);
export const muted = (...children) => h('span.muted', children);
export const mono = (text) => (text ? h('span.mono.whole', text) : muted('none'));
export const empty = (...children) => h('p.empty', children);
export const loading = () => h('p.empty.loading', { role: 'status' }, 'Loading…');
export const failure = (what, error) => h('p.empty.failed', `${what} `, h('bdi', sentence(error.message)));
export const notice = (tone, title, ...children) => h('div.notice', { class: tone }, h('strong', title), h('p', children));
export const button = (label, href) => (href ? h('a.button', { href }, label) : h('span.button', { 'aria-disabled': 'true' }, label));

/** A page's title, under the trail that leads to it. */
export function heading(trail, title, ...aside) {
  const steps = [h('a', { href: './' }, 'Network'), ...trail];
  return h('header.heading', h('nav.trail', { 'aria-label': 'Breadcrumb' }, steps.map((step) => h('span', step))),
    h('div', h('h1', title), aside));
}

/** title is a string, or that and what stands beside it. */
export function card(title, ...children) {
  const [text, ...aside] = Array.isArray(title) ? title : [title];
  return h('section.card', text && h('header', h('h2', text), aside), children);
}

export const stat = (label, value, ...detail) => h('div.stat', h('span.label', label), h('strong', value), detail);

/** Each row is [name, ...value]. Rows that are not arrays are left out. */
export const facts = (...rows) => h('dl.facts', rows.filter(Array.isArray).map(([name, ...value]) => [h('dt', name), h('dd', value)]));

/** A column is its title, or [title, classes]: "number" aligns right, and "wide" is left out on a phone. */
export function table(columns, rows) {
  const [titles, classes] = [0, 1].map((part) => columns.map((column) => [column].flat()[part]));
  return h('div.scroll', h('table',
    h('thead', h('tr', titles.map((title, i) => h('th', { scope: 'col', class: classes[i] }, title)))),
    h('tbody', rows.map((row) => h('tr', row.map((cell, i) => h('td', { class: classes[i] }, cell)))))));
}

/** The page that a parameter of the URL asks for, from 1. */
export const pageNumber = (param) => Math.max(1, parseInt(new URLSearchParams(location.search).get(param), 10) || 1);

export function pager(param, pages) {
  const page = Math.min(pageNumber(param), pages);
  return pages > 1 && h('nav.pager', { 'aria-label': 'Pages' }, muted(`${number(page)} of ${number(pages)}`),
    button('Previous', page > 1 && withParam(param, page - 1)), button('Next', page < pages && withParam(param, page + 1)));
}

/** Shows bytes as text if they are text, and otherwise in hexadecimal. */
export function data(bytes) {
  if (bytes.length === 0) return muted('empty');
  const text = asText(bytes)?.slice(0, SHOWN_BYTES);
  const cut = bytes.length > SHOWN_BYTES ? ', of which the start is shown' : '';
  return [h('pre', text ?? toHex(bytes.subarray(0, SHOWN_BYTES))), h('small.muted', `${size(bytes.length)} ${text ? 'of text' : 'in hexadecimal'}${cut}`)];
}
