// The nodes of a cluster.
import { get } from "./api.js";
import { badge, card, fill, h, mono, table } from "./dom.js";
import { count } from "./format.js";

export function nodesPage() {
  const [alarms, rows] = [h("div.notices"), h("div")];
  async function refresh(status) {
    const nodes = await get("/nodes");
    const ours = nodes.find((n) => n.self)?.digest;
    fill(alarms, status.alarms.map((alarm) => h("p.notice.bad", alarm)));
    fill(rows, table([
      ["Node", (n) => [n.name, n.self && h("span.dim", " (this one)")]],
      ["State", (n) => [badge(n.state), n.digest !== ours && [" ", badge("lines differ", "bad")]]],
      ["Groups", (n) => count(n.groups), "n"], ["Lines", (n) => count(n.lines), "n"], ["Calls", (n) => count(n.calls), "n"],
      ["Trunks", (n) => n.trunks.join(", ")], ["Notified entity", (n) => mono(n.entity ?? ""), "wide"], ["SIP", (n) => mono(n.sip ?? ""), "wide"],
    ], nodes, status.node ? "This node has not yet reached its cluster." : "The settings have no [cluster], so this tandem works alone."));
  }
  return { title: "Nodes", refresh, view: h("div.stack", h("header.title", h("h1", "Nodes")), alarms, card(null, rows)) };
}
