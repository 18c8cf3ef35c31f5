// A list with filters and pages. Both are kept in the address, so that it can be passed on.
import { withQuery } from "./api.js";
import { fill, h } from "./dom.js";
import { count } from "./format.js";

const size = 50;

export const field = (label, control) => h("label", h("span", label), control);
export const choice = (name, options) => h("select", { name }, options.map(([value, text]) => h("option", { value }, text ?? value)));

// load(filters, {offset, limit}) gives {items, total}, and need not know the total. draw(items) gives the table.
export function listing(route, parameters, controls, load, draw) {
  let offset = Math.max(parseInt(parameters.offset) || 0, 0);
  let typing, latest;
  const [rows, pager] = [h("div"), h("footer.pager")];
  const form = h("form.filters", {
    onsubmit: (event) => event.preventDefault(),
    oninput() {
      clearTimeout(typing);
      typing = setTimeout(() => form.isConnected && turn(0), 200);
    },
  }, controls);
  for (const control of form.elements) if (control.name) control.value = parameters[control.name] ?? "";
  const filters = () => Object.fromEntries(new FormData(form));

  function turn(to) {
    offset = Math.max(to, 0);
    history.replaceState(null, "", withQuery(route, { ...filters(), offset: offset || "" }));
    dispatchEvent(new Event("refresh"));
  }

  async function refresh() {
    const mine = (latest = load(filters(), { offset, limit: size + 1 }));
    const { items, total } = await mine;
    if (mine !== latest) return;
    if (!items.length && offset > 0) return turn(total ? Math.floor((total - 1) / size) * size : 0);
    const more = items.length > size;
    const step = (label, enabled, to) => h("button", { disabled: !enabled, "data-key": label, onclick: () => turn(to()) }, label);
    fill(rows, draw(items.slice(0, size)));
    fill(pager, items.length > 0 && [
      h("span", `${count(offset + 1)}–${count(offset + Math.min(items.length, size))}`, total != null && ` of ${count(total)}`),
      (more || offset > 0) && [step("First", offset > 0, () => 0), step("Previous", offset > 0, () => offset - size), step("Next", more, () => offset + size)],
    ]);
  }

  return { view: h("section.card", controls.length > 0 && form, rows, pager), refresh, filters };
}
