// One line, and why it is dead.
import { get, path, post, withQuery } from "./api.js";
import { callTable } from "./calls.js";
import { action, badge, card, facts, fill, h, mono } from "./dom.js";
import { ago, clock, moment, ms } from "./format.js";
import { ladder } from "./ladder.js";

export function linePage(_, number) {
  const route = path`/lines/${number}`;
  const [title, verdicts, details, result, calls, messages] = [h("header.title"), h("div.notices"), h("div.grid"), h("div.result"), h("div"), h("div")];
  let callsAsOf;

  const probe = (label, verb, waiting, show) => action(label, async () => {
    fill(result, card(label, h("p.empty", waiting)));
    const outcome = await post(`${route}/${verb}`).then(show, (error) => h("p.notice.bad", error.message));
    fill(result, card(`${label}, at ${clock(Date.now())}`, outcome));
  });
  const actions = h("div.actions",
    probe("Audit", "audit", "Asking the MTA. A silent one takes about 20 seconds to fail.", showAudit),
    probe("Loopback test", "test", "Sending audio to the MTA and back. The telephone does not ring.", showTest),
    action("Clear services", () => post(`${route}/clear`).then(() => "The subscriber's settings are cleared."),
      "This clears the forwarding, do-not-disturb and blocked callers that the subscriber has set."),
    action("Reset", () => post(`${route}/reset`).then(() => "The line is reset."), "This ends the line's calls and sets it up afresh."));

  async function refresh(status) {
    const [line, trace] = await Promise.all([get(route), get(`${route}/messages`)]);
    fill(title, h("h1.mono", line.number), h("bdi.dim", line.name), badge(line.state), actions);
    fill(verdicts, diagnose(line, status));
    fill(details, card("MTA", device(line)), card("Services", services(line)));
    fill(messages, ladder(trace, { in: `line ${line.number}` }, (message) => moment(message.time)));
    const asOf = `${line.state} ${line.calls} ${Math.floor(Date.now() / 30000)}`; // searching the records is too dear to do each time
    if (callsAsOf === asOf) return;
    callsAsOf = asOf;
    fill(calls, callTable(await get("/records", { number: line.number, since: "24h", limit: 8 }), "No calls in the last 24 hours."));
  }

  return {
    title: `Line ${number}`, refresh,
    view: h("div.stack", title, verdicts, result, details,
      card([h("h2", "Recent calls"), h("a", { href: withQuery("#/history", { number }) }, "All of them")], calls),
      card("Latest messages outside calls", messages)),
  };
}

const remedies = {
  unreachable: (line) => `${line.last_heard ? `Its MTA was last heard ${ago(line.last_heard)}.` : "Its MTA has never been heard."} Check its power, its network and its address in lines.csv.`,
  unknown: () => "Audit it, to ask now.",
};

// diagnose lists all that a subscriber could take for a dead line.
function diagnose(line, status) {
  const always = line.forwarding.always ?? line.provisioned_forwarding.always;
  const notice = (tone, headline, ...more) => h(`p.notice.${tone}`, h("b", headline), " ", more);
  const found = [
    line.state === "elsewhere" && notice("plain", line.node ? `Node ${line.node} serves this line.` : "Another node serves this line.", "Its console has the line's state and messages."),
    line.fault && notice("bad", `${line.fault[0].toUpperCase()}${line.fault.slice(1)}.`, remedies[line.state]?.(line),
      line.state in remedies && [" If it calls in by another name, it is among the ", h("a", { href: "#/unprovisioned" }, "unprovisioned MTAs"), "."]),
    always && notice("warn", `Every call is forwarded to ${always}.`, line.forwarding.always ? "The subscriber set that." : "That is in lines.csv."),
    line.do_not_disturb && notice("warn", "Do not disturb is on.", "The telephone does not ring."),
    status.draining && notice("warn", "The gateway is draining.", "Only emergency calls are taken."),
  ].filter(Boolean);
  if (found.length) return found;
  return notice("good", "This line is in service.", line.last_heard && `Its MTA was last heard ${ago(line.last_heard)}.`);
}

const device = (line) => facts(
  ["Endpoint", mono(line.endpoint)],
  ["Node", line.node],
  ["Address", line.address ? mono(line.address) : "not known"],
  ["Last heard", line.last_heard ? `${moment(line.last_heard)}, ${ago(line.last_heard)}` : "never"],
  ["Protocol", line.protocol],
  ["Codecs", line.codecs?.join(", ")],
  ["Calls now", line.calls?.map((id) => [h("a.mono", { href: path`#/calls/${id}` }, id), " "])]);

function services(line) {
  const forwards = (set, by) => Object.entries(set).map(([when, to]) => h("div", `${when.replace("_", " ")} to `, mono(to), h("span.dim", ` ${by}`)));
  const all = [...forwards(line.forwarding, "by the subscriber"), ...forwards(line.provisioned_forwarding, "in lines.csv")];
  return facts(
    ["Forwarding", all.length ? all : "none"],
    ["Do not disturb", line.do_not_disturb ? "on" : "off"],
    ["Anonymous calls", line.reject_anonymous ? "rejected" : "taken"],
    ["Blocked callers", line.blocked_callers?.join(", ") ?? "none"],
    ["Message lamp", line.message_waiting ? "on" : "off"]);
}

const hooks = { hu: "on hook", hd: "off hook" };

const showAudit = (a) => facts(
  ["Answer", [badge(`${a.code} ${a.comment}`, a.code < 300 ? "good" : "bad"), ` in ${ms(a.round_trip_ms)}`]],
  ["Telephone", hooks[/\bh[ud]\b/i.exec(a.event_states)?.[0].toLowerCase()]],
  ["Event states", a.event_states],
  ["Connections", a.connections || "none"],
  ["Call agent", a.notified_entity],
  ["Requested events", a.requested_events || "none"],
  ["Signals", a.signals || "none"]);

const showTest = (t) => h("div.figures", [
  ["Loss", `${t.loss_percent.toFixed(1)} %`, t.loss_percent > 3 ? "bad" : t.loss_percent > 0 ? "warn" : "good"],
  ["Packets back", `${t.received} of ${t.sent}`], ["Jitter", ms(t.jitter_ms)], ["Round trip", ms(t.delay_ms)], ["Longest", ms(t.max_delay_ms)],
].map(([name, value, tone]) => h("div", h("span.dim", name), h("strong", { class: tone }, value))));
