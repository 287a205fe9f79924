// The panel of lists. The gateway searches, sorts and pages, so a large fleet is no slower.

import { legend } from "./bar.js";
import { LISTS } from "./columns.js";
import { $, h, show } from "./dom.js";
import { pollInto, gateway, get } from "./poll.js";
import { linkTo, view } from "./view.js";
import { showTrends } from "./trends.js";
import { count } from "./words.js";

const PAGE = matchMedia("(max-width: 760px)").matches ? 12 : 50;
const TYPING_MS = 150;
const body = $("#list .body");
const shown = { tab: null, qse: null, sort: "", offset: 0 };

const poll = pollInto(body, async (signal) => {
  const { tab, sort, offset } = shown;
  const asked = {
    q: $("#search").value.trim(),
    abnormal: $("#abnormal").checked,
    qse: LISTS[tab].byQse && shown.qse,
  };
  const { rows, total } = await get(`api/${tab}`, { ...asked, sort, offset, limit: PAGE }, signal);
  if (offset && offset >= total) return turnTo(0);
  show(body, table(tab, rows), !total && h("p.empty", whyEmpty(asked)));
  showTrends(tab === "resources" ? rows : []);
  show($("#legend"), tab === "resources" && legend(gateway.status.rules));
  const range = `${count(offset + 1)}–${count(offset + rows.length)} of `;
  show($("#count"), `${total > PAGE ? range : ""}${count(total)} ${total === 1 ? "row" : "rows"}`);
  $("#previous").hidden = $("#next").hidden = total <= PAGE;
  $("#previous").disabled = !offset;
  $("#next").disabled = offset + PAGE >= total;
});

function whyEmpty({ q, abnormal }) {
  if (q || abnormal) return "Nothing matches";
  return gateway.status.role === "standby" ? "None on the standby" : "None";
}

function table(tab, rows) {
  const list = LISTS[tab];
  const columns = list.columns(gateway.status);
  return h("table", { class: tab },
    h("thead", h("tr", columns.map(heading))),
    h("tbody", rows.map((row) =>
      h("tr", { class: list.style(row).filter(Boolean).join(" ") },
        columns.map(([text, , style, cell]) => h("td", { class: style, "data-label": text }, cell(row)))))));
}

const reversed = (sort) => (sort.startsWith("-") ? sort.slice(1) : `-${sort}`);

function heading([text, sort, style]) {
  if (!sort) return h("th", { class: style }, text);
  const isActive = [sort, reversed(sort)].includes(shown.sort);
  const way = shown.sort.startsWith("-") ? "descending" : "ascending";
  return h("th", { class: style, "aria-sort": isActive && way },
    h("button", { "data-sort": isActive ? reversed(shown.sort) : sort }, text));
}

function turnTo(offset) {
  shown.offset = offset;
  body.scrollTop = 0;
  poll.restart();
}

export function showList() {
  const { qse, tab: asked } = view();
  const tab = Object.hasOwn(LISTS, asked) ? asked : "resources";
  show($("#tabs"), Object.entries(LISTS).map(([name, { title }]) =>
    h("a", { href: linkTo({ tab: name }), "aria-current": name === tab && "page" }, title)));
  if (tab === shown.tab && qse === shown.qse) return poll.restart();
  show(body, h("p.empty", "Loading"));
  Object.assign(shown, { tab, qse, sort: tab === shown.tab ? shown.sort : LISTS[tab].sort });
  turnTo(0);
}

let typing = 0;
$("#search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => turnTo(0), TYPING_MS);
});
$("#abnormal").addEventListener("change", () => turnTo(0));
$("#previous").addEventListener("click", () => turnTo(Math.max(shown.offset - PAGE, 0)));
$("#next").addEventListener("click", () => turnTo(shown.offset + PAGE));
body.addEventListener("click", ({ target }) => {
  if (target.dataset.sort) {
    shown.sort = target.dataset.sort;
    turnTo(0);
  } else if (!target.closest("a") && getSelection().isCollapsed) {
    target.closest("tr")?.querySelector("a.name")?.click();
  }
});
