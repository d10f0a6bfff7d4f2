// Pages are built from nodes, never from markup, so users' text stays text.

const nodesOf = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

/** h("a.button", { href }, "Open"). The attributes may be left out. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node[key] = value;
    else if (value != null && value !== false) node.setAttribute(key, value === true ? "" : value);
  }
  if (classes.length) node.classList.add(...classes);
  node.append(...nodesOf(rest));
  return node;
}

const keyOf = (node) => node.dataset?.key;

/** Change only what differs, so that a live update keeps focus, selection and scrolling. */
export function patch(parent, ...children) {
  const wanted = nodesOf(children);
  const keys = new Set(wanted.map(keyOf));
  const keyed = new Map();
  for (const old of [...parent.childNodes].filter(keyOf)) {
    if (keys.has(keyOf(old))) keyed.set(keyOf(old), old);
    else old.remove();
  }
  wanted.forEach((fresh, index) => {
    const here = parent.childNodes[index] ?? null;
    const old = keyOf(fresh) ? keyed.get(keyOf(fresh)) : here && !keyOf(here) ? here : null;
    if (old?.nodeName !== fresh.nodeName) return parent.insertBefore(fresh, here);
    if (old !== here) parent.insertBefore(old, here);
    update(old, fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  patch(old, [...fresh.childNodes]);
}

export function toast(message) {
  const note = h("p", message);
  document.getElementById("toast").replaceChildren(note);
  setTimeout(() => note.remove(), 5000);
}

const scripts = new Map();

/** A file that could not be fetched, as while the connection is lost. */
export class NotLoaded extends Error {}

/** Once, and again only if that failed. */
export function loadScript(name) {
  const load = (resolve, reject) => {
    const onerror = () => {
      scripts.delete(name);
      reject(new NotLoaded(`The library ${name} could not be loaded.`));
    };
    document.head.append(h("script", { src: `static/${name}`, onload: resolve, onerror }));
  };
  if (!scripts.has(name)) scripts.set(name, new Promise(load));
  return scripts.get(name);
}
