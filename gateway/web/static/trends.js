// A Resource's MW between its limits over time. A small site has room to show it for every one.

import { Series, drawChart } from "./chart.js";
import { $, h } from "./dom.js";
import { view } from "./view.js";
import { gateway, pollInto } from "./poll.js";

const SMALL_SITE = 4;
const panel = $("#trends");
let shown = [];

/** The Protocols call a load's HSL and LSL by other names. */
export const rangeOf = (r) => (r?.kind.endsWith("load") ? ["LPC", "MPC"] : ["LSL", "HSL"]);

/** `latest` is the Resource's present row, if that is known. */
export async function drawTrend(element, series, resource, latest, signal) {
  const { minutes } = view();
  await series.load("api/trend/limits", { resource }, Number(minutes), signal);
  const [low, high] = rangeOf(latest);
  const line = (key, style, label = key.toUpperCase()) => ({ key, style, label });
  drawChart(element, series, latest, minutes, {
    band: ["ldl", "hdl"],
    lines: [
      line("hsl", "range", high), line("hasl", "service"), line("hdl", "edge"),
      line("ldl", "edge"), line("lasl", "service"), line("lsl", "range", low),
      line("net_mw", "main", "MW"),
    ],
  });
}

const poll = pollInto(panel, async (signal) => {
  for (const { chart, series, row } of shown) await drawTrend(chart, series, row.resource, row, signal);
}, { everyMs: 2000 });

/** Call it with the list's rows of Resources, or with none. */
export function showTrends(all) {
  const rows = gateway.status.resources.total <= SMALL_SITE ? all : [];
  const isSame = rows.length === shown.length && rows.every((r, i) => r.resource === shown[i].row.resource);
  if (isSame) return rows.forEach((row, i) => (shown[i].row = row));
  shown = rows.map((row) => ({ row, chart: h("div.chart"), series: new Series() }));
  panel.hidden = rows.length === 0;
  panel.replaceChildren(...shown.map(({ row, chart }) =>
    h("section.panel", h("div.head", h("h2", row.resource)), h("div.body", chart))));
  poll.restart();
}
