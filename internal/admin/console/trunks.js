// Trunks with a map of their CICs, their links, and media gateways.
import { get, path, post } from "./api.js";
import { action, badge, card, empty, fill, h, mono, table } from "./dom.js";
import { count } from "./format.js";

// A cell that stands for many CICs takes the colour of the first of these that any of them has.
const uses = ["resetting", "blocked-by-peer", "blocked", "busy", "idle"];
const mostCells = 1024;

export function trunksPage() {
  const [cards, links] = [h("div.stack"), h("div")];
  const maps = new Map();
  async function refresh() {
    const [trunks, allLinks] = await Promise.all([get("/trunks"), get("/links")]);
    const key = (t) => `${t.name} ${t.first_cic}-${t.last_cic}`;
    for (const t of trunks) if (!maps.has(key(t))) maps.set(key(t), trunkCard(t, key(t)));
    await Promise.all(trunks.map((t) => maps.get(key(t)).refresh(t)));
    fill(cards, trunks.length ? trunks.map((t) => maps.get(key(t)).view) : card(null, empty("The settings have no [[trunk]].")));
    fill(links, table([
      ["Link", (l) => l.name], ["State", (l) => badge(l.up ? "up" : "down")], ["Peer", (l) => mono(l.peer)], ["Dropped", (l) => count(l.dropped), "n"],
    ], allLinks, "There are no links."));
  }
  return { title: "Trunks", refresh, view: h("div.stack", h("header.title", h("h1", "Trunks")), cards, card("Signalling links", links)) };
}

const range = (first, last) => (first === last ? `${first}` : `${first}-${last}`);

function trunkCard({ name, first_cic: first, last_cic: last }, key) {
  let [low, high] = [first, last];
  let runs = [];
  let anchor;
  const cics = h("input", { placeholder: "CICs, such as 1-30", "aria-label": `CICs of ${name}`, oninput: draw });
  const [head, legend, map, scale] = [h("header"), h("div.legend"), h("div.cics", { role: "img", onclick: pick }), h("span.dim")];
  const typed = () => /^\s*(\d+)(?:\s*-\s*(\d+))?\s*$/.exec(cics.value)?.slice(1).map((n, _, both) => Number(n ?? both[0]));
  const order = (label, verb) => action(label, () => post(path`/trunks/${name}/${verb}`, { cics: cics.value }).then(() => `${name}: ${verb}ed ${cics.value}.`));
  const zoom = (label, to) => h("button", { onclick: () => (([low, high] = to()), draw()) }, label);
  const within = (n) => Math.min(Math.max(n, first), last);

  function pick({ target, shiftKey }) {
    if (!target.dataset.first) return;
    const cell = [Number(target.dataset.first), Number(target.dataset.last)];
    if (!shiftKey || !anchor) anchor = cell;
    cics.value = range(Math.min(anchor[0], cell[0]), Math.max(anchor[1], cell[1]));
    draw();
  }

  function draw() {
    const each = 2 ** Math.max(Math.ceil(Math.log2((high - low + 1) / mostCells)), 0);
    const [from, to] = typed() ?? [];
    const cells = [];
    for (let start = low, run = 0; start <= high; start += each) {
      const end = Math.min(start + each - 1, high);
      const found = new Set();
      while (run < runs.length && runs[run].last < start) run++;
      for (let i = run; i < runs.length && runs[i].first <= end; i++) found.add(runs[i].state);
      const states = uses.filter((use) => found.has(use));
      cells.push(h("i", { class: `${states[0]}${start <= to && end >= from ? " picked" : ""}`, title: `${range(start, end)}: ${states.join(", ")}`, "data-first": start, "data-last": end }));
    }
    fill(map, cells);
    fill(scale, `CICs ${range(low, high)}`, each > 1 && `, ${count(each)} to a cell`, ". Click a cell; shift-click for a range.");
  }

  async function refresh(trunk) {
    runs = await get(path`/trunks/${name}/circuits`);
    const total = (use) => runs.reduce((n, run) => n + (run.state === use ? run.last - run.first + 1 : 0), 0);
    fill(head, h("h2", name), badge(trunk.up ? "up" : "down"), legend);
    fill(legend, uses.toReversed().map((use) => h("span", h(`i.${use}`), `${count(total(use))} ${use.replaceAll("-", " ")}`)));
    map.ariaLabel = `Map of CICs: ${runs.slice(0, 20).map((run) => `${range(run.first, run.last)} ${run.state}`).join(", ")}`;
    draw();
  }

  const zooms = last - first >= mostCells && [zoom("Zoom in", () => (typed() ?? [low, high]).map(within).sort((a, b) => a - b)), zoom("Show all", () => [first, last])];
  return {
    refresh,
    view: h("section.card.trunk", { "data-key": key }, head, map, h("footer", scale, h("div.actions", cics, zooms, order("Block", "block"), order("Unblock", "unblock")))),
  };
}

export function gatewaysPage() {
  const rows = h("div");
  return {
    title: "Gateways",
    view: h("div.stack", h("header.title", h("h1", "Media gateways")), card(null, rows)),
    refresh: async () => fill(rows, table([
      ["Gateway", (g) => g.name], ["State", (g) => badge(g.state)], ["Contexts", (g) => count(g.contexts), "n"],
      ["Load to shed", (g) => (g.reduction_percent ? h("span.warn", `${g.reduction_percent} %`) : "none"), "n"],
    ], await get("/gateways"), "The settings have no [controller], so all audio goes through tandem's own relay.")),
  };
}
