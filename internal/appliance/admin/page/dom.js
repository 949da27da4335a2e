// Builds and updates the document. A string only ever becomes a text node or the value
// of an attribute, so nothing that a peer says is parsed.

const builder = (namespace) => (tag, attributes = {}, ...children) => {
  const element = document.createElementNS(namespace, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
};

export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

const present = (children) => children.flat(Infinity).filter(Boolean);

// show gives the element with that id these children. It keeps the nodes that are there,
// so that focus, selected text and a click under way outlast each refresh.
export function show(id, ...children) {
  const wanted = present(children).map((c) => (typeof c === "string" ? document.createTextNode(c) : c));
  patch(document.getElementById(id), wanted);
}

function patch(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  const existing = [...parent.childNodes];
  wanted.forEach((next, i) => {
    const old = existing[i];
    if (!old) {
      parent.append(next);
    } else if (old.nodeName !== next.nodeName) {
      old.replaceWith(next);
    } else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== next.data) old.data = next.data;
    } else {
      for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patch(old, [...next.childNodes]);
    }
  });
}
