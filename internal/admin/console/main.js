// The frame: which page is shown, and its refreshing.
// A page takes its parameters and returns {title, view, refresh}.
import { get, getPage, path, reconsider, takeTokenFromLink, withQuery } from "./api.js";
import { callPage } from "./call.js";
import { callsPage, historyPage } from "./calls.js";
import { badge, empty, fill, h } from "./dom.js";
import { counted, learnCauses } from "./format.js";
import { linePage } from "./line.js";
import { linesPage, unprovisionedPage } from "./lines.js";
import { nodesPage } from "./nodes.js";
import { overviewPage, stateOf } from "./overview.js";
import { gatewaysPage, trunksPage } from "./trunks.js";

const interval = 2000;
const pages = {
  "": overviewPage, lines: linesPage, "lines/": linePage, unprovisioned: unprovisionedPage, trunks: trunksPage,
  gateways: gatewaysPage, nodes: nodesPage, calls: callsPage, "calls/": callPage, history: historyPage,
};
const missingPage = () => ({ title: "No such page", view: empty("There is no such page."), refresh() {} });
const [main, offline, health, find] = ["main", "#offline", "#health", "#find"].map((name) => document.querySelector(name));

let page, timer;
let round = 0;

// address reads what follows the #. A garbled one names no section.
function address() {
  try {
    const url = new URL(location.hash.slice(1) || "/", location.origin);
    const [, section = "", id] = url.pathname.split("/");
    return { section, id: id && decodeURIComponent(id), parameters: Object.fromEntries(url.searchParams) };
  } catch {
    return {};
  }
}

function open() {
  takeTokenFromLink();
  const { section, id, parameters } = address();
  const make = Object.hasOwn(pages, section) && pages[id ? `${section}/` : section];
  page = (make || missingPage)(parameters, id);
  document.title = `${page.title} · tandem`;
  for (const link of document.querySelectorAll("#top nav a")) link.ariaCurrent = link.hash === `#/${page.section ?? section}` ? "page" : null;
  main.replaceChildren(h("div.page", page.view));
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const [mine, shown] = [++round, page];
  try {
    const [status] = await Promise.all([get("/status"), learnCauses()]);
    fill(health, status.alarms.length ? badge(counted(status.alarms.length, "alarm"), "bad") : badge(stateOf(status)));
    await shown.refresh(status);
    offline.hidden = true;
  } catch (error) {
    if (mine === round) complain(error);
  }
  if (mine === round && !document.hidden) timer = setTimeout(refresh, interval);
}

function complain(error) {
  offline.hidden = error.status === 404;
  if (offline.hidden) {
    page = missingPage();
    main.replaceChildren(h("div.page", empty(error.message)));
  } else if (error.status === 401) {
    fill(offline, "The console needs the token. ", h("button", { onclick: () => (reconsider(), refresh()) }, "Enter it"));
  } else if (error.status) {
    fill(offline, error.message);
  } else {
    fill(offline, `tandem does not answer, so this page may be out of date. Trying again. (${error.message})`);
    fill(health, badge("no answer", "bad"));
  }
}

// A search with one result goes straight to it.
find.addEventListener("submit", async (event) => {
  event.preventDefault();
  const search = find.elements.search.value.trim();
  find.reset();
  if (/^[0-9A-F]{16}$/.test(search)) return location.assign(path`#/calls/${search}`);
  const { items, total } = await getPage("/lines", { search, limit: 1 }).catch(() => ({}));
  location.assign(total === 1 ? path`#/lines/${items[0].number}` : withQuery("#/lines", { search }));
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  find.elements.search.focus();
});

// A click anywhere in a row follows its first link.
main.addEventListener("click", ({ target }) => {
  if (!target.closest("a, button") && getSelection().isCollapsed) target.closest("tbody tr")?.querySelector("a")?.click();
});

const root = document.documentElement;
root.style.colorScheme = localStorage.getItem("theme") ?? "";
document.getElementById("theme").addEventListener("click", () => {
  const dark = root.style.colorScheme ? root.style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (root.style.colorScheme = dark ? "light" : "dark"));
});

addEventListener("hashchange", open);
addEventListener("refresh", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
open();
