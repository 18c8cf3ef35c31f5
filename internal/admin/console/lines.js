import { get, getPage, path } from "./api.js";
import { badge, card, fill, h, mono, table } from "./dom.js";
import { ago } from "./format.js";
import { choice, field, listing } from "./listing.js";

export const lineStates = ["idle", "off-hook", "ringing", "in-call", "unknown", "unreachable", "out-of-service", "elsewhere"];

export function linesPage(parameters) {
  const list = listing("#/lines", parameters, [
    field("Search", h("input", { type: "search", name: "search", placeholder: "Number, name or endpoint", autocomplete: "off" })),
    field("State", choice("state", [["", "any"], ...lineStates.map((state) => [state])])),
  ], (filters, page) => getPage("/lines", { ...filters, ...page }), (lines) => table([
    ["Number", (l) => h("a.mono", { href: path`#/lines/${l.number}` }, l.number)],
    ["State", (l) => badge(l.state)],
    ...(lines.some((l) => l.node) ? [["Node", (l) => l.node]] : []),
    ["Name", (l) => h("bdi", l.name)],
    ["Endpoint", (l) => mono(l.endpoint), "wide"],
  ], lines, "No line matches."));
  return {
    title: "Lines", refresh: list.refresh,
    view: h("div.stack", h("header.title", h("h1", "Lines"), h("div.actions", h("a", { href: "#/unprovisioned" }, "Unprovisioned MTAs"))), list.view),
  };
}

export function unprovisionedPage() {
  const rows = h("div");
  return {
    title: "Unprovisioned MTAs", section: "lines",
    view: h("div.stack",
      h("header.title", h("h1", "Unprovisioned MTAs")),
      h("p.dim", "These have called in, and no line has their domain. Add or correct the endpoint in lines.csv, and reload."),
      card(null, rows)),
    refresh: async () => fill(rows, table([
      ["Domain", (s) => mono(s.domain)], ["Address", (s) => mono(s.address)], ["First heard", (s) => ago(s.first_heard), "wide"],
    ], await get("/unprovisioned"), "Every MTA that has called in has a line.")),
  };
}
