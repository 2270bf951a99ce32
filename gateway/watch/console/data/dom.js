// Builds elements, and brings the page up to date with them. A string only ever becomes a text node.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onchange", "oninput", "onkeydown", "onsubmit"];

/** `h("td.number", { title }, ...children)`. The attributes may be left out; `key` marks an item of a list. */
export function h(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  return fill(document.createElement(name), classes, rest);
}

export function svg(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, name), classes, rest);
}

/** Makes `parent` hold `children`, keeping what it can, and with that the focus and whatever was typed. */
export function render(parent, ...children) {
  const fresh = nodes(children);
  const wanted = new Set(fresh.map((node) => node.key));
  const keyed = new Map();
  for (const old of [...parent.childNodes].filter((node) => node.key !== undefined)) {
    wanted.has(old.key) ? keyed.set(old.key, old) : old.remove();
  }
  let cursor = parent.firstChild;
  for (const node of fresh) {
    const old = node.key !== undefined ? keyed.get(node.key) : cursor?.key === undefined ? cursor : null;
    if (old && old === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(old ?? node, cursor);
    if (old) update(old, node);
  }
  while (cursor?.nextSibling) cursor.nextSibling.remove();
  cursor?.remove();
}

function update(old, node) {
  if (old.nodeName !== node.nodeName) return old.replaceWith(node);
  if (!(node instanceof Element)) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = node[name];
  render(old, ...node.childNodes);
}

function fill(element, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  element.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "key" || HANDLERS.includes(name)) element[name] = value;
    else if (name.startsWith("aria-") && value != null) element.setAttribute(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(rest));
  return element;
}

// Something absent leaves a comment, so that its neighbours keep their places.
function nodes(children) {
  return children.flat(Infinity).map((child) => {
    if (child instanceof Node) return child;
    return child == null || child === false ? new Comment() : new Text(child);
  });
}
