// Building the page. Text only ever goes in as text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

// So that a part can be written as `condition && part`.
const present = (children) => children.filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const quiet = (text) => html("span", { class: "quiet" }, text);
export const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const link = (address) => `#${new URLSearchParams(address)}`;
export const address = () => new URLSearchParams(location.hash.slice(1));

export const sentences = (kind, texts) =>
  texts.length > 0 && html("ul", { class: `sentences ${kind}` }, ...texts.map((text) => html("li", {}, text)));

export const folded = (summary, ...children) =>
  html("details", {}, html("summary", {}, summary), ...children);

export function table(label, [headings, ...rows]) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const body = html("tbody", {}, ...rows.map((cells) => row("td", cells)));
  const whole = html("table", {}, html("thead", {}, row("th", headings)), body);
  return html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label }, whole);
}

// Makes a part of the page look like these children, changing only what differs. That keeps the
// focus, the selection, scrolling and unfolded parts. A `data-key` follows a child that moves.
export function draw(id, ...children) {
  const focused = document.activeElement;
  patch(byId(id), html("div", {}, ...children));
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function patch(node, wanted) {
  const kindOf = (child) => `${child.nodeName} ${child.dataset?.key ?? ""}`;
  const spare = Map.groupBy([...node.childNodes], kindOf);
  const children = [...wanted.childNodes].map((child) => {
    const old = spare.get(kindOf(child))?.shift();
    if (old) update(old, child);
    return old ?? child;
  });
  for (const unused of [...spare.values()].flat()) unused.remove();
  children.forEach((child, place) => {
    if (node.childNodes[place] !== child) node.insertBefore(child, node.childNodes[place] ?? null);
  });
}

function update(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (name === "open" || value === node.getAttribute(name)) continue;
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  patch(node, wanted);
}

const saved = new Map();

// A link that saves this content. The one that was last made for the same purpose is let go.
export function download(purpose, name, content, text) {
  URL.revokeObjectURL(saved.get(purpose));
  saved.set(purpose, URL.createObjectURL(new Blob([content])));
  return html("a", { class: "button", href: saved.get(purpose), download: name }, text);
}
