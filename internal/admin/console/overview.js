import { get, post, withQuery } from "./api.js";
import { callTable } from "./calls.js";
import { action, badge, card, empty, facts, fill, h, svg, toneOf } from "./dom.js";
import { causeText, causeTone, clock, count, counted, since, span, sum } from "./format.js";
import { lineStates } from "./lines.js";

export const stateOf = (status) => (status.draining ? "draining" : status.ready ? "ready" : "starting");

export function overviewPage() {
  const view = h("div.stack");
  async function refresh(status) {
    const [samples, trunks, records, strangers] = await Promise.all([get("/samples"), get("/trunks"), get("/records", { limit: 6 }), get("/unprovisioned", { limit: 1 })]);
    const ended = sum(Object.values(status.ended));
    fill(view,
      h("header.title", h("h1", "Overview"), h("span.dim", `up for ${span(since(status.started))}`), h("div.actions",
        action("Reload settings", reload),
        status.draining ? action("Take calls again", () => post("/resume"))
          : action("Drain", () => post("/drain"), "New calls will be refused, except emergency calls. Those that are up go on."))),
      h("div.notices", notices(status, strangers)),
      h("div.grid",
        graph("Calls up", count(status.calls), samples.map((s) => [s.time, s.calls]), "live"),
        graph("Calls ended a minute", null, rate(samples, "ended", 60), "good"),
        graph("RTP packets a second", null, rate(samples, "rtp_sent", 1), "violet")),
      h("div.grid",
        card("Lines", bars(lineStates.filter((state) => status.lines[state]).map((state) => (
          { name: state, href: withQuery("#/lines", { state }), n: status.lines[state], of: sum(Object.values(status.lines)), tone: toneOf(state) })), "No lines are provisioned.")),
        card("Busy CICs", bars(trunks.map((t) => (
          { name: [t.name, !t.up && [" ", badge("down")]], href: "#/trunks", n: t.busy, of: t.cics, text: `${count(t.busy)} of ${count(t.cics)}`, tone: "live" })), "There are no trunks.")),
        card("How calls have ended", bars(Object.entries(status.ended).sort((a, b) => b[1] - a[1]).slice(0, 5).map(([cause, n]) => (
          { name: causeText(+cause), href: withQuery("#/history", { cause }), n, of: ended, tone: causeTone(+cause) })), "No call has ended since the start."))),
      card([h("h2", "Latest calls"), h("a", { href: "#/history" }, "History")], callTable(records, "No call has ended yet.")),
      dropped(status));
  }
  return { title: "Overview", view, refresh };
}

async function reload() {
  const r = await post("/reload");
  const list = (heading, names) => (names ? ` ${heading}: ${names.join(", ")}.` : "");
  const waiting = list("Waiting for a restart", r.waiting_for_restart) + list("Links waiting for their calls to end", r.waiting_for_calls);
  return `Reloaded ${counted(r.lines, "line")} (${r.lines_added} added, ${r.lines_removed} removed) and ${counted(r.trunks, "trunk")}.${waiting}`;
}

function notices({ alarms, draining, calls, lines }, strangers) {
  return [
    alarms.map((alarm) => h("p.notice.bad", alarm)),
    draining && h("p.notice.warn", `Draining: only emergency calls are taken. ${counted(calls, "call")} left.`),
    lines.unreachable > 0 && h("a.notice.warn", { href: "#/lines?state=unreachable" }, `${counted(lines.unreachable, "line")} cannot be reached`),
    strangers.length > 0 && h("a.notice.plain", { href: "#/unprovisioned" }, `${strangers[0].domain} has called in, and has no line`),
  ];
}

function dropped(s) {
  const counts = [
    ["RTP from strangers", s.rtp_strangers], ["RTP that failed authentication", s.rtp_unauthentic], ["Malformed RTP", s.rtp_malformed],
    ["RTP that could not be sent", s.rtp_unsent], ["Malformed NCS", s.ncs_malformed], ["Refused NCS", s.ncs_refused],
    ["NCS over its rate", s.ncs_over_rate], ["Trunk messages", s.trunk_dropped], ["Call records", s.records_lost],
    ["Call records for the cluster", s.records_unpublished],
  ].filter(([, n]) => n);
  return counts.length > 0 && card("Dropped since the start", facts(...counts.map(([name, n]) => [name, count(n)])));
}

function bars(rows, none) {
  if (!rows.length) return empty(none);
  return h("div.bars", rows.map(({ name, href, n, of, text, tone }) => (
    h(`a.${tone}`, { href, "--share": n ? `max(${(100 * n) / of}%, 4px)` : "0px" }, h("span", name), h("b", text ?? count(n))))));
}

// rate gives a counter's rise in the last so many seconds, at each sample.
function rate(samples, name, seconds) {
  const back = Math.ceil(seconds / 5);
  return samples.slice(1).map((sample, i) => {
    const earlier = samples[Math.max(i + 1 - back, 0)];
    const elapsed = (new Date(sample.time) - new Date(earlier.time)) / 1000;
    return [sample.time, Math.round(((sample[name] - earlier[name]) * seconds) / Math.max(elapsed, seconds))];
  });
}

function graph(title, now, points, tone) {
  const peak = Math.max(0, ...points.map(([, n]) => n));
  const step = 100 / Math.max(points.length - 1, 1);
  const line = points.map(([, n], i) => `${(i * step).toFixed(2)},${(98 - (92 * n) / (peak || 1)).toFixed(2)}`).join(" ");
  return h(`section.card.graph.${tone}`,
    h("header", h("h2", title), h("span.dim", `peak ${count(peak)}`)),
    h("strong", now ?? count(points.at(-1)?.[1] ?? 0)),
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": `${title}, over time` },
      points.length > 1 && [svg("polygon", { points: `0,100 ${line} 100,100` }), svg("polyline", { points: line })],
      points.map(([time, n], i) => svg("rect", { x: (i - 0.5) * step, width: step, height: 100 }, svg("title", {}, `${clock(time)}  ${count(n)}`)))),
    h("footer.dim", h("span", points.length > 0 && clock(points[0][0])), h("span", "now")));
}
