export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  // `append` makes text nodes of strings, which is why no name or value can become markup.
  node.append(...children);
  return node;
}

export const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const term = (name, ...details) => element("div", {}, element("dt", {}, name), element("dd", {}, ...details));

export const cell = (style, ...content) => element("td", { class: style }, ...content);

export const badge = (text, style) => element("span", { class: `badge ${style}` }, text);

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text) return void (old.data = fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  patchChildren(old, [...fresh.childNodes]);
}

function patchChildren(parent, children) {
  const spare = Map.groupBy(parent.childNodes, keyOf);
  const pairs = children.map((fresh) => [spare.get(keyOf(fresh))?.shift(), fresh]);
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const [old, fresh] of pairs) {
    if (old) patch(old, fresh);
    if (old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? fresh, next);
  }
}

/**
 * Gives `parent` this content by changing only what differs, so that a refresh keeps the reader's focus, selection and
 * scroll position. An element with a `data-key` stays the same element when others come, go or change places.
 */
export function update(parent, children) {
  const focused = document.activeElement;
  patchChildren(parent, [...element("div", {}, ...children).childNodes]);
  // Moving an element takes the focus from it.
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
}

export const setText = (node, text) => update(node, [text]);

/** Shows the element only if there is a text. */
export function setMessage(node, text) {
  node.hidden = !text;
  setText(node, text ?? "");
}

/** For a group of buttons of which one is pressed. */
export function press(group, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === value);
}

export function onChoice(group, choose) {
  for (const button of group.children) button.addEventListener("click", () => choose(button.value));
}
