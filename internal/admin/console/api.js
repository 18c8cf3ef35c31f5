// Requests to tandem, and the token. It is kept for this tab only, and never in a cookie.
import { ask, h } from "./dom.js";

let asking;
let declined = false;

// A link may carry the token after its #, which a browser does not send.
export function takeTokenFromLink() {
  const token = /^#token=([!-~]+)$/.exec(location.hash)?.[1];
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", "#/");
}

async function askForToken(refused) {
  const input = h("input", { type: "password", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "off", "aria-label": "Token" });
  const given = await ask("The admin token", [
    refused && h("p.bad", "That is not the token."),
    h("p", "It is ", h("code", "token"), " in the settings' ", h("code", "[admin]"), " section, or else the file ", h("code", "admin-token"), " in the state folder."),
    input,
  ], "Continue");
  if (given) sessionStorage.setItem("token", input.value.trim());
  declined = !given;
  asking = null;
  return given;
}

// The next request may ask for the token again.
export const reconsider = () => (declined = false);

export async function send(method, url) {
  for (;;) {
    const token = sessionStorage.getItem("token");
    const response = await fetch(url, { method, headers: token ? { Authorization: `Bearer ${token}` } : {} });
    if (response.ok) return response;
    const error = Object.assign(new Error((await response.text()).trim()), { status: response.status });
    if (response.status !== 401) throw error;
    if (token !== sessionStorage.getItem("token")) continue; // it was given meanwhile
    if ((declined && method === "GET") || !(await (asking ??= askForToken(Boolean(token))))) throw error;
  }
}

// path`/lines/${number}` escapes what it is given.
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export function withQuery(route, parameters = {}) {
  const query = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== "" && value != null)));
  return query ? `${route}?${query}` : route;
}

const request = (method, route, parameters) => send(method, withQuery(`/api/v1${route}`, parameters));

export const get = async (route, parameters) => (await request("GET", route, parameters)).json();

export async function getPage(route, parameters) {
  const response = await request("GET", route, parameters);
  return { items: await response.json(), total: Number(response.headers.get("X-Total-Count")) };
}

export async function post(route, parameters) {
  const response = await request("POST", route, parameters);
  return response.status === 204 ? undefined : response.json();
}

// A plain link could not carry the token.
export async function download(route, parameters) {
  const response = await request("GET", route, parameters);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: /filename="(.*)"/.exec(response.headers.get("Content-Disposition"))[1] }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
