// Numbers, times and causes in words.
import { get } from "./api.js";
import { badge, h } from "./dom.js";

export const count = (n) => n.toLocaleString("en");
export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
export const ms = (n) => `${n.toFixed(1)} ms`;
export const since = (time) => Math.max((Date.now() - new Date(time)) / 1000, 0);

const two = (n) => String(n).padStart(2, "0");

export function span(seconds) {
  const s = Math.round(seconds);
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${two(s % 60)} s`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${two(Math.floor(s / 60) % 60)} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
}

export const ago = (time) => `${span(since(time))} ago`;

export function clock(time) {
  const t = new Date(time);
  return [t.getHours(), t.getMinutes(), t.getSeconds()].map(two).join(":");
}

// moment is in the browser's time zone, with the date unless that is today.
export function moment(time) {
  const t = new Date(time);
  return t.toDateString() === new Date().toDateString() ? clock(t) : `${t.getFullYear()}-${two(t.getMonth() + 1)}-${two(t.getDate())} ${clock(t)}`;
}

const causeNames = new Map();

export async function learnCauses() {
  if (!causeNames.size) for (const { cause, name } of await get("/causes")) causeNames.set(cause, name);
}

export const causeText = (cause) => `${cause} ${causeNames.get(cause) ?? ""}`.trim();

// The parties' own doing is no fault of the network.
const ordinary = [17, 18, 19, 21, 23, 24, 26, 31];
export const causeTone = (cause) => (cause === 16 ? "good" : ordinary.includes(cause) ? "plain" : cause < 27 || cause === 28 ? "warn" : "bad");

// brief leaves only the number on a narrow screen.
export function causeBadge({ cause, answered }, brief) {
  const abandoned = cause === 16 && !answered;
  const name = abandoned ? "cleared before answer" : causeNames.get(cause);
  return badge([cause, name && h("span", { class: brief && "wide" }, ` ${name}`)], abandoned ? "plain" : causeTone(cause));
}
