// The demo's telephones, beside the real console.
import { get, path, send, withQuery } from "/console/api.js";
import { fill, h, toast } from "/console/dom.js";

const signals = { dl: "dial tone", sl: "stutter dial tone", rg: "ringing", rt: "ringback", bz: "busy tone", ro: "reorder tone", ot: "off-hook warning", wt1: "call waiting" };
const dock = h("aside", { id: "phones", "aria-label": "Simulated telephones" });
document.querySelector("main").after(dock);

// Keys must arrive in the order that they were pressed.
let queue = Promise.resolve();
const work = (number, verb, keys) => (queue = queue
  .then(() => send("POST", withQuery(path`/demo/phones/${number}/${verb}`, { keys })))
  .catch((error) => toast(error.message, "bad")));

function telephone({ number, name, directory }) {
  const [display, link] = [h("output"), h("span")];
  let [offHook, dialled, known] = [false, "", ""];
  const press = (keys, verb = "press") => {
    dialled = (verb === "press" ? dialled : "") + keys;
    work(number, verb, keys);
  };
  const hook = h("button.hook", { onclick: () => work(number, offHook ? "hangup" : "lift") });
  const book = h("select", {
    "aria-label": `Call from ${name}`,
    onchange() {
      press(book.value, "call");
      book.value = "";
    },
  }, h("option", { value: "" }, "Call…"), directory.map((entry) => h("option", { value: entry.number }, `${entry.name}, ${entry.number}`)));
  const view = h("section.phone", { "data-key": number, onkeydown: ({ key, target }) => target !== book && /^[\d*#]$/.test(key) && press(key) },
    h("header", h("b", name), h("a.mono", { href: path`#/lines/${number}` }, number)),
    display,
    h("div.keys", [..."123456789*0#"].map((key) => h("button", { onclick: () => press(key) }, key))),
    h("div.row", hook, h("button", { onclick: () => work(number, "flash") }, "Flash")),
    book, link);

  async function show(phone) {
    if (offHook && !phone.off_hook) dialled = "";
    offHook = phone.off_hook;
    view.dataset.state = offHook ? "lifted" : phone.signal === "rg" ? "ringing" : "down";
    const state = signals[phone.signal] ?? (phone.signal || (phone.hears ? `hears ${phone.hears} Hz` : phone.connected ? "connected" : offHook ? "off hook" : "on hook"));
    fill(display, h("b", state), h("span", phone.signal === "rg" ? phone.caller : offHook ? dialled : ""));
    fill(hook, offHook ? "Hang up" : "Lift");
    if (known === `${state} ${phone.connected}`) return;
    known = `${state} ${phone.connected}`;
    const [id] = (await get(path`/lines/${number}`)).calls ?? [];
    if (id) fill(link, h("a.ladder-link", { href: path`#/calls/${id}` }, "See this call's ladder"));
  }
  return { view, show };
}

const telephones = new Map();

async function refresh() {
  const phones = await (await send("GET", "/demo/phones")).json();
  for (const phone of phones) if (!telephones.has(phone.number)) telephones.set(phone.number, telephone(phone));
  fill(dock, [...telephones.values()].map((t) => t.view), h("p.dim", "Simulated MTAs, with real NCS and RTP. Lift, dial, and end with\u00a0#."));
  await Promise.all(phones.map((phone) => telephones.get(phone.number).show(phone)));
}

for (;;) {
  if (!document.hidden) await refresh().catch(() => {}); // the console says when tandem has gone
  await new Promise((resolve) => setTimeout(resolve, 250));
}
