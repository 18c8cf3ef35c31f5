// The lists of calls: those that are up, and those that have ended.
import { download, get, getPage, path } from "./api.js";
import { action, badge, h, mono, table } from "./dom.js";
import { causeBadge, moment, since, span } from "./format.js";
import { choice, field, listing } from "./listing.js";

export const mosTone = (mos) => (mos >= 4 ? "good" : mos >= 3.5 ? "warn" : "bad");

function worstMOS({ caller, callee }) {
  const mos = Math.min(caller.mos || Infinity, callee.mos || Infinity);
  return mos < Infinity && h(`span.${mosTone(mos)}`, mos.toFixed(1));
}

// Each direction is offloaded by itself.
function offload({ caller, callee }) {
  if (caller.offloaded && callee.offloaded) return [" ", badge("offloaded", "good")];
  return (caller.offloaded || callee.offloaded) && [" ", badge("offloaded one way", "good")];
}

export const callTable = (calls, none) => table([
  ["Started", (c) => h("a.mono", { href: path`#/calls/${c.id}` }, moment(c.started))],
  ["From", (c) => [mono(c.from || "unknown"), c.from_name && h("bdi.dim.name.wide", c.from_name)]],
  ["To", (c) => [mono(c.to), c.emergency && [" ", badge("emergency")]]],
  ["Route", (c) => h("span.dim", c.in, c.out && ` → ${c.out}`), "wide"],
  ["Talk", (c) => c.answered && span(c.ended ? c.seconds ?? 0 : since(c.answered)), "n wide"],
  ["MOS", (c) => c.answered && worstMOS(c), "n wide"],
  [calls[0]?.ended ? "Cause" : "State", (c) => (c.ended ? causeBadge(c, true) : [badge(c.state), offload(c)])],
], calls, none);

export function callsPage(parameters) {
  const list = listing("#/calls", parameters, [], (_, page) => getPage("/calls", page), (calls) => callTable(calls, "No call is up."));
  return { title: "Calls", refresh: list.refresh, view: h("div.stack", h("header.title", h("h1", "Calls that are up")), list.view) };
}

export function historyPage(parameters) {
  const routes = h("datalist", { id: "routes" });
  get("/trunks").then((trunks) => routes.append(...["host", "line", ...trunks.map((t) => t.name)].map((value) => h("option", { value }))), () => {});
  let searched;

  // A search can read every record, so it is made once. The plain list keeps itself up to date.
  function load(filters, page) {
    const key = JSON.stringify([filters, page]);
    if (searched?.key === key && (page.offset > 0 || Object.values(filters).some(Boolean))) return searched.result;
    searched = { key, result: get("/records", { ...asQuery(filters), ...page }).then((items) => ({ items })) };
    searched.result.catch(() => (searched = null));
    return searched.result;
  }

  const list = listing("#/history", parameters, [
    field("Number", h("input", { type: "search", name: "number", placeholder: "Either party", autocomplete: "off" })),
    field("Via", [h("input", { name: "via", list: "routes", placeholder: "Any route", autocomplete: "off" }), routes]),
    field("Outcome", choice("outcome", [["", "any"], ["answered"], ["unanswered"], ["emergency"]])),
    field("Cause", h("input", { type: "number", name: "cause", min: 1, max: 127, placeholder: "Q.850" })),
    field("From", h("input", { type: "datetime-local", name: "since" })),
    field("Until", h("input", { type: "datetime-local", name: "until" })),
  ], load, (calls) => callTable(calls, "No record matches."));
  const exporter = (label, format) => action(label, () => download("/records", { ...asQuery(list.filters()), format }));
  return {
    title: "History", refresh: list.refresh,
    view: h("div.stack", h("header.title", h("h1", "History"), h("div.actions", exporter("Export CSV", "csv"), exporter("Export JSON Lines", "jsonl"))), list.view),
  };
}

function asQuery({ outcome, since, until, ...rest }) {
  const picks = { answered: { answered: true }, unanswered: { answered: false }, emergency: { emergency: true } }[outcome];
  return { ...rest, ...picks, since: since && new Date(since).toISOString(), until: until && new Date(until).toISOString() };
}
