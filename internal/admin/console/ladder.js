// One ladder diagram for every protocol: a post for tandem and for each peer, and a rung for each message.
import { empty, h } from "./dom.js";

const legProtocols = { host: "SIP", line: "NCS", trunk: "BICC" };
const roles = { SIP: "SIP peer", NCS: "MTA", BICC: "exchange", "H.248": "media gateway" };
const peerOf = (message) => `${message.protocol} ${message.remote}`;
const colourOf = (protocol) => protocol.toLowerCase().replace(".", "");

// posts puts the caller to the left of tandem, the callee to its right, and any others beyond.
function posts(messages, call) {
  const peers = [...new Map(messages.map((m) => [peerOf(m), { key: peerOf(m), protocol: m.protocol, address: m.remote, name: roles[m.protocol] ?? "peer" }])).values()];
  const take = (via = "", find) => {
    const at = peers[find]((peer) => peer.protocol === legProtocols[via.split(" ")[0]]);
    return at < 0 ? [] : peers.splice(at, 1).map((peer) => ({ ...peer, name: via === "host" ? peer.name : via }));
  };
  const caller = take(call.in, "findIndex");
  const callee = take(call.out, "findLastIndex"); // after a fail-over, the last to be tried
  if (caller.length && !callee.length && call.in.startsWith("line") && call.out?.startsWith("line")) caller[0].name = "MTA of both lines";
  return [...caller, { key: "tandem", name: "tandem" }, ...callee, ...peers];
}

// ladder draws {messages, gap}. stamp gives the time to show for a message.
export function ladder({ messages, gap }, call, stamp) {
  if (!messages.length) return empty("No messages are kept.");
  const all = posts(messages, call);
  const place = (key) => all.findIndex((post) => post.key === key);
  return h("div.scroll",
    gap && h("p.notice.warn", "Some messages were not kept."),
    h("div.ladder", { "--posts": all.length },
      h("div.posts", all.map((post, i) => h(`div.post.${colourOf(post.protocol ?? "self")}`, { "--at": i },
        h("b", post.name), h("span", post.protocol ? `${post.protocol} ` : "gateway", h("span.wide", post.address))))),
      h("div.rungs",
        h("div.poles", all.map((_, i) => h("i", { "--at": i }))),
        withoutRepeats(messages).map((m) => {
          const [from, to] = m.sent ? [place("tandem"), place(peerOf(m))] : [place(peerOf(m)), place("tandem")];
          return h(`details.rung.${colourOf(m.protocol)}`, { "data-key": `${m.time} ${m.summary}` },
            h("summary", { title: m.summary, "aria-label": `${m.protocol} from ${all[from].name} to ${all[to].name}: ${m.summary}` },
              h("time", stamp(m)),
              h(`span.arrow.${from < to ? "right" : "left"}`, { "--at": Math.min(from, to), "--span": Math.abs(to - from) }, h("span", label(m)))),
            h("pre", h("span.dim", `${m.time}  ${m.sent ? `${m.local} → ${m.remote}` : `${m.remote} → ${m.local}`}\n`, m.repeats.map((time) => `${time}  again\n`), "\n"), m.text));
        }))));
}

// withoutRepeats folds a run of retransmissions into its first message.
function withoutRepeats(messages) {
  const kept = [];
  for (const m of messages) {
    const last = kept.at(-1);
    if (last?.text === m.text && last.sent === m.sent && peerOf(last) === peerOf(m)) last.repeats.push(m.time);
    else kept.push({ ...m, repeats: [] });
  }
  return kept;
}

// IPBCP travels inside BICC and H.248, and so has a colour but no rung of its own.
function label({ summary, fault, repeats }) {
  const [, first, middle, bearer] = /^(\S*)(.*?)(IPBCP .*)?$/s.exec(summary);
  return [h("b", { class: fault && "bad" }, first), middle, bearer && h("span.ipbcp", bearer), repeats.length > 0 && h("span.warn", ` ×${repeats.length + 1}`)];
}
