// The totals: PRC, the Capacity Monitor, and the QSEs' obligations.

import { Series, drawChart } from "./chart.js";
import { $, h, show } from "./dom.js";
import { get, pollInto } from "./poll.js";
import { SPANS, linkTo, view } from "./view.js";
import { SERVICES, clock, count, figure, mark, plural, quality, quiet } from "./words.js";

const MOST_QSES = 12;
const TOTALS = ["prc", "prc_without_wind"];
const trend = new Series();
const layout = { rules: null, groups: null };
let summary = null;

async function updateMonitor(signal) {
  const latest = await get("api/summary", { qse: view().qse }, signal);
  if (latest.rules !== layout.rules) {
    const groups = new Map();
    for (const item of await get("api/items", {}, signal)) {
      groups.set(item.group, [...(groups.get(item.group) ?? []), item]);
    }
    Object.assign(layout, { rules: latest.rules, groups });
  }
  summary = latest;
  const { items, validity, left_out: leftOut, time, qse } = summary;
  show($("#prc-now"),
    h("div.big", h("b", figure(items.prc, Math.abs(items.prc) < 10000 ? 1 : 0)), " MW"),
    h("p", qse ?? "Whole fleet", time && ` at ${clock(time)}`),
    h("p", quality(validity)),
    leftOut.length > 0 && h("p", { title: leftOut.slice(0, 20).join(", ") },
      `${plural(leftOut.length, "Resource")} left out`));
  show($("#monitor .note"), quality(validity), ` ${qse ?? "Whole fleet"}, MW`);
  const isShown = ({ item }) => $("#zeros").checked || TOTALS.includes(item) || items[item];
  const groups = [...layout.groups].map(([group, members]) => [group, members.filter(isShown)]);
  show($("#monitor .body"), h("div.groups", groups.map(([group, members]) => members.length > 0
    && h("dl", h("h3", group), members.map(({ item, label }) =>
      h("div", { class: TOTALS.includes(item) ? "total" : !items[item] && "zero", title: item },
        h("dt", label), h("dd", figure(items[item]))))))));
}

async function updateTrend(signal) {
  const { qse, minutes } = view();
  await trend.load("api/trend/summary", { qse }, Number(minutes), signal);
  const latest = summary?.qse === qse ? { ...summary, mw: summary.items.prc } : null;
  drawChart($("#prc-trend"), trend, latest, minutes, { lines: [{ key: "mw", style: "main" }] });
}

function obligation(position) {
  if (!position) return h("td.number");
  const { obligation: owed, carried, deliverable, short } = position;
  const known = (mw) => (mw === null ? "?" : figure(mw));
  const covered = known([carried, deliverable].includes(null) ? null : Math.min(carried, deliverable));
  const title = `Owes ${known(owed)}, carries ${known(carried)}, can deliver ${known(deliverable)}`;
  return h("td.number", { title }, short === false
    ? [covered, quiet(` / ${known(owed)}`)]
    : mark(short ? "high" : "low", `${covered} / ${known(owed)}`));
}

async function updateQses(signal) {
  const { rows, total } = await get("api/qses", { sort: "-abnormal", limit: MOST_QSES }, signal);
  const services = Object.keys(SERVICES).filter((s) => rows.some((row) => s in row.obligations));
  $("#qses").hidden = services.length === 0;
  show($("#qses .note"), "MW covered / owed",
    total > rows.length && ` · ${rows.length} of ${count(total)} QSEs, abnormal first`);
  show($("#qses .body"), h("table",
    h("thead", h("tr", h("th", "QSE"), h("th.number", "PRC"),
      services.map((service) => h("th.number", SERVICES[service])))),
    h("tbody", rows.map((row) => h("tr",
      h("td", h("a.name", { href: linkTo({ qse: row.qse }) }, row.qse), " ", quality(row.validity)),
      h("td.number", figure(row.prc)),
      services.map((service) => obligation(row.obligations[service])))))));
}

const polls = [
  pollInto([$("#prc-now"), $("#monitor .body")], updateMonitor),
  pollInto($("#prc-trend"), updateTrend, { everyMs: 2000 }),
  pollInto($("#qses .body"), updateQses),
];

$("#zeros").addEventListener("change", () => polls[0].restart());

export function showOverview() {
  show($("#spans"), SPANS.map((minutes) =>
    h("a", { href: linkTo({ minutes }), "aria-current": minutes === view().minutes && "true" },
      `${minutes} min`)));
  polls.forEach((poll) => poll.restart());
}
