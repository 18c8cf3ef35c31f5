// One call: what happened, how it sounded, and its messages.
import { download, get, path, post } from "./api.js";
import { mosTone } from "./calls.js";
import { action, badge, card, facts, fill, h, mono } from "./dom.js";
import { causeBadge, count, moment, ms, since, span } from "./format.js";
import { ladder } from "./ladder.js";

export function callPage(_, id) {
  const route = path`/calls/${id}`;
  const view = h("div.stack");

  function toggleAll() {
    const rungs = [...view.querySelectorAll("details")];
    const open = rungs.some((rung) => !rung.open);
    for (const rung of rungs) rung.open = open;
  }

  async function refresh() {
    const [call, trace] = await Promise.all([get(route), get(`${route}/messages`)]);
    const start = new Date(trace.messages[0]?.time);
    fill(view,
      h("header.title",
        h("h1.mono", `${call.from || "unknown"} → ${call.to}`), call.ended ? causeBadge(call) : badge(call.state), call.emergency && badge("emergency"),
        h("div.actions",
          trace.messages.length > 0 && action("Download pcap", () => download(`${route}/pcap`)),
          !call.ended && action("Hang up", () => post(`${route}/hangup`), call.emergency ? "This is an EMERGENCY call. Both parties will be cut off." : "Both parties will be cut off."))),
      h("div.notices", call.fault && h("p.notice.bad", call.fault)),
      h("div.grid", card("Call", summary(call)), leg("Caller", call.in, call.caller), leg("Callee", call.out, call.callee)),
      card([h("h2", "Signalling"), h("button.quiet", { onclick: toggleAll }, "Open or close all")],
        ladder(trace, call, (message) => `+${((new Date(message.time) - start) / 1000).toFixed(3)}`)));
  }
  return { title: `Call ${id}`, view, refresh };
}

const summary = (c) => facts(
  ["Id", mono(c.id)],
  ["Caller's name", c.from_name && h("bdi", c.from_name)],
  ["Identity", c.private && "withheld"],
  ["Started", moment(c.started)],
  ["Answered", c.answered ? `after ${span((new Date(c.answered) - new Date(c.started)) / 1000)}` : c.ended ? "no" : "not yet"],
  ["Talk", c.answered && span(c.ended ? c.seconds ?? 0 : since(c.answered))],
  ["Ended", c.ended && `${moment(c.ended)}, by the ${c.ended_by}`],
  ["Follows", c.follows?.map((id) => [h("a.mono", { href: path`#/calls/${id}` }, id), " "])]);

function leg(role, via, q) {
  const line = /^line \+?(.*)/.exec(via)?.[1];
  const loss = (lost, of) => (lost ? h("span.warn", `, ${count(lost)} lost (${((100 * lost) / Math.max(of, lost)).toFixed(1)} %)`) : ", none lost");
  return card([h("h2", role), line ? h("a", { href: path`#/lines/${line}` }, via) : h("span.dim", via)], !q.codec ? h("p.empty", "No media was set up.") : facts(
    ["Codec", q.codec],
    ["MOS", q.mos && badge(q.mos.toFixed(1), mosTone(q.mos))],
    ["Received", [count(q.received), q.received > 0 && loss(q.lost, q.received + q.lost)]],
    ["Relayed", q.offloaded && "in the kernel"],
    ["Sent", [count(q.sent), q.peer_lost > 0 && loss(q.peer_lost, q.sent)]],
    ["Jitter", q.received && ms(q.jitter_ms)],
    ["Round trip", q.round_trip_ms && ms(q.round_trip_ms)],
    ["MTA says", q.mta && mono(q.mta)]));
}
