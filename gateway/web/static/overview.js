// The panels that are always on show: PRC, the monitor, alarms, obligations and devices.

import { Series, drawChart } from "./chart.js";
import { $, h, show } from "./dom.js";
import { feedOf, gateway, get } from "./feed.js";
import { SPANS, linkTo, place } from "./place.js";
import { SERVICES, clock, count, figure, mark, moment, plural, quality, quiet, spaced } from "./words.js";

const MOST = { alarms: 20, qses: 12, devices: 15 };
const ALARMS_IN_SIGHT = 4;
const TOTALS = ["prc", "prc_without_wind"];
const trend = new Series();
const layout = { rules: null, groups: null };
let summary = null;

async function updateMonitor(signal) {
  const latest = await get("api/summary", { qse: place().qse }, signal);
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
  show($("#monitor .body"), h("div.groups", { class: summary.rules }, [...layout.groups].map(([group, members]) =>
    h("dl", h("h3", group), members.map(({ item, label }) =>
      h("div", { class: TOTALS.includes(item) ? "total" : !items[item] && "zero", title: item },
        h("dt", label), h("dd", figure(items[item]))))))));
}

async function updateTrend(signal) {
  const { qse, minutes } = place();
  await trend.load("api/trend/summary", { qse }, Number(minutes), signal);
  const latest = summary?.qse === qse ? { ...summary, mw: summary.items.prc } : null;
  drawChart($("#prc-trend"), trend, latest, minutes, { lines: [{ key: "mw", style: "main" }] });
}

const allOf = (tab, total, shown) =>
  total > shown && h("a", { href: linkTo({ tab }) }, `All ${count(total)}`);

async function updateAlarms(signal) {
  const { rows, total } = await get("api/alarms", { sort: "-abnormal", limit: MOST.alarms }, signal);
  show($("#alarms .note"), allOf("alarms", total, ALARMS_IN_SIGHT));
  show($("#alarms .body"), total ? h("ul", rows.map((alarm) =>
    h("li", { class: alarm.priority },
      h("div", mark(alarm.priority, spaced(alarm.kind)), h("b", alarm.subject),
        h("time", moment(alarm.since, gateway.status.time_ms))),
      h("p", { title: alarm.detail }, alarm.detail)))) : h("p.empty", "None"));
}

function obligation(position) {
  if (!position) return h("td.number");
  if (position.obligation === null) return h("td.number", quality("NOTVALID"));
  const { obligation: owed, carried, deliverable, short } = position;
  const covered = figure(Math.min(carried, deliverable));
  const title = `Owes ${figure(owed)}, carries ${figure(carried)}, can deliver ${figure(deliverable)}`;
  return h("td.number", { title },
    short ? mark("high", `${covered} / ${figure(owed)}`) : [covered, quiet(` / ${figure(owed)}`)]);
}

async function updateQses(signal) {
  const { rows, total } = await get("api/qses", { sort: "-abnormal", limit: MOST.qses }, signal);
  const services = Object.keys(SERVICES).filter((s) => rows.some((row) => s in row.obligations));
  show($("#qses .note"),
    services.length ? "MW covered / owed" : "The map gives none",
    total > rows.length && ` · ${rows.length} of ${count(total)} QSEs, abnormal first`);
  show($("#qses .body"), total ? h("table",
    h("thead", h("tr", h("th", "QSE"), h("th.number", "PRC"),
      services.map((service) => h("th.number", SERVICES[service])))),
    h("tbody", rows.map((row) => h("tr",
      h("td", h("a.name", { href: linkTo({ qse: row.qse }) }, row.qse), " ", quality(row.validity)),
      h("td.number", figure(row.prc)),
      services.map((service) => obligation(row.obligations[service])))))) : h("p.empty", "The map names no QSE"));
}

async function updateDevices(signal) {
  const { rows, total } = await get("api/devices", { sort: "-abnormal", limit: MOST.devices }, signal);
  show($("#devices .note"), allOf("devices", total, rows.length));
  show($("#devices .body"), h("div.tiles", rows.map(({ device, up, cause, endpoint }) =>
    up === false
      ? h("span.tile.down", { title: cause }, mark("high", `${device} down`))
      : h("span.tile", { class: !up && "untried", title: up ? endpoint : "not tried yet" }, device))));
}

const feeds = [
  feedOf([$("#prc-now"), $("#monitor .body")], updateMonitor),
  feedOf($("#prc-trend"), updateTrend, { everyMs: 2000 }),
  feedOf($("#alarms .body"), updateAlarms),
  feedOf($("#qses .body"), updateQses),
  feedOf($("#devices .body"), updateDevices),
];

export function showOverview() {
  show($("#spans"), SPANS.map((minutes) =>
    h("a", { href: linkTo({ minutes }), "aria-current": minutes === place().minutes && "true" },
      `${minutes} min`)));
  feeds.forEach((feed) => feed.restart());
}
