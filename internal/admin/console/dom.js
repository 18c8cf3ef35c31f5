// Elements are built here and nowhere else. A string can only become a text node.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

const present = (value) => value !== false && value != null;
const nodes = (children) => children.flat(Infinity).filter(present);

// h("a.quiet", {href}, "text") makes an element. The attributes may be left out.
export function h(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return build(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

export const svg = (tag, attributes, ...children) => build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// fill makes a box hold these children, and touches only what differs, so that a refresh
// keeps focus, selection and scrolling. An element that stays keeps its first listeners.
export function fill(box, ...children) {
  const wanted = nodes(children).map((child) => (child instanceof Node ? child : document.createTextNode(child)));
  wanted.forEach((next, i) => {
    const old = box.childNodes[i];
    if (!old) box.append(next);
    else if (old.nodeName !== next.nodeName || old.dataset?.key !== next.dataset?.key) old.replaceWith(next);
    else if (old instanceof Text) old.data === next.data || (old.data = next.data);
    else if (old !== next) update(old, next);
  });
  while (box.childNodes.length > wanted.length) box.lastChild.remove();
}

function update(old, next) {
  for (const { name } of [...old.attributes]) if (!next.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = next.style.cssText;
    else old.setAttribute(name, value);
  }
  fill(old, ...next.childNodes);
}

export const card = (title, ...children) => h("section.card", title && h("header", typeof title === "string" ? h("h2", title) : title), children);
export const empty = (text) => h("p.empty", text);
export const mono = (text) => h("span.mono", text);

const tones = {
  good: ["idle", "up", "ready", "in-service", "answered"],
  live: ["in-call", "ringing", "off-hook", "calling", "alerting"],
  warn: ["unknown", "out-of-service", "draining", "joining", "starting", "cut-off"],
  bad: ["unreachable", "down", "away", "cancelled", "silent", "dead", "emergency"],
};
export const toneOf = (state) => Object.keys(tones).find((tone) => tones[tone].includes(state)) ?? "plain";
export const badge = (text, tone = toneOf(text)) => h(`span.badge.${tone}`, text);

// table takes columns as [heading, cell, class]. Class "n" is for figures, and "wide" hides a column on a narrow screen.
export function table(columns, rows, none) {
  if (!rows.length) return empty(none);
  return h("div.scroll", h("table",
    h("thead", h("tr", columns.map(([heading, , kind]) => h("th", { scope: "col", class: kind }, heading)))),
    h("tbody", rows.map((row) => h("tr", columns.map(([, cell, kind]) => h("td", { class: kind }, cell(row))))))));
}

// facts lists [name, value] pairs, less those with no value.
export const facts = (...pairs) => h("dl", pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)]));

export function toast(text, tone = "good") {
  const note = h(`div.toast.${tone}`, h("span", text), h("button.quiet", { "aria-label": "Dismiss", onclick: () => note.remove() }, "×"));
  document.getElementById("toasts").append(note);
  setTimeout(() => note.remove(), tone === "good" ? 5000 : 30000);
}

// ask shows a dialog, and resolves to whether it was accepted.
export function ask(title, content, accept) {
  const dialog = h("dialog", { "aria-label": title }, h("form", {
    onsubmit(event) {
      event.preventDefault();
      dialog.close("yes");
    },
  }, h("h2", title), content, h("div.actions", h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), h("button.primary", accept))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "yes");
  }));
}

// action is a button that runs once at a time, after a warning if it has one, and reports what came of it.
export function action(label, run, warning) {
  let busy = false;
  return h("button", {
    type: "button", "data-key": label,
    async onclick({ currentTarget: button }) {
      if (busy || (warning && !(await ask(`${label}?`, h("p", warning), label)))) return;
      button.ariaBusy = busy = true;
      try {
        const outcome = await run();
        if (outcome) toast(outcome);
      } catch (error) {
        toast(error.message, "bad");
      }
      button.ariaBusy = busy = false;
      dispatchEvent(new Event("refresh"));
    },
  }, label);
}
