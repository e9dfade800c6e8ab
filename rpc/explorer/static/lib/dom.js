// Builds and updates the page. Strings only ever become text nodes and attribute values.

const SVG = 'http://www.w3.org/2000/svg';

// Control and format characters could reorder or hide the text around them. The joiners stay,
// because scripts and emoji need them.
const INVISIBLE = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** Spells out the characters that cannot be seen. */
export const visible = (text) => text.replace(INVISIBLE, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

const absent = (value) => value === null || value === undefined || value === false || value === '';

const nodesOf = (children) => children.flat(Infinity).filter((child) => !absent(child))
  .map((child) => (child instanceof Node ? child : document.createTextNode(visible(String(child)))));

function build(create, selector, children) {
  const [tag, ...classes] = selector.split('.');
  const element = create(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (!absent(value)) element.setAttribute(name, visible(String(value)));
  }
  element.classList.add(...classes);
  element.append(...nodesOf(children));
  return element;
}

/** Makes an element: h('a.button', {href}, 'text', child, [more]). The attributes are optional. */
export const h = (selector, ...children) => build((tag) => document.createElement(tag), selector, children);

/** Makes an SVG element, as h does. */
export const s = (selector, ...children) => build((tag) => document.createElementNS(SVG, tag), selector, children);

/** Gives parent these children, changing only what differs, so that focus and selection survive. */
export function patch(parent, ...children) {
  const wanted = nodesOf(children);
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Text) old.data = node.data;
    else update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  for (const name of old.getAttributeNames()) {
    if (name !== 'open' && !node.hasAttribute(name)) old.removeAttribute(name); // The reader opens details.
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patch(old, [...node.childNodes]);
}
