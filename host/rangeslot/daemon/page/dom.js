// Names and messages reach the page only through these, as text nodes and attribute values.

export const find = (selector) => document.querySelector(selector);

export function set(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function fill(node, attributes, children) {
  node.append(...children);
  return set(node, attributes);
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(find("#map").namespaceURI, tag), attributes, children);
}

// Text that has not changed is left alone, so that it can be selected and copied.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function paint(node, board) {
  node.style.setProperty("--colour", board.colour);
  return node;
}
