// One Resource: its MW between its limits, and how the present limits came about.

import { bar } from "./bar.js";
import { Series, drawChart } from "./chart.js";
import { condition, sortOf } from "./columns.js";
import { $, h, show } from "./dom.js";
import { Refused, feedOf, get } from "./feed.js";
import { go, place } from "./place.js";
import { anyValue, figure, quality, spaced } from "./words.js";

const panel = $("#detail");
const [now, chart, why] = ["now", "trend", "why"].map((part) => $(`#detail-${part}`));
const trend = new Series();
let latest = null;
let shown = null;

/** The Protocols call a load's HSL and LSL by other names. */
const rangeOf = (r) => (r?.kind.endsWith("load") ? ["LPC", "MPC"] : ["LSL", "HSL"]);

async function updateExplanation(signal) {
  let explanation;
  try {
    explanation = await get("api/explanation", { resource: shown }, signal);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    clear();
    return show(now, h("p.empty", error.message));
  }
  const { limits: r, trouble, steps, inputs } = explanation;
  const [low, high] = rangeOf((latest = r));
  const figures = [
    [low, r.lsl], ["LASL", r.lasl], ["LDL", r.ldl], ["MW", r.net_mw],
    ["HDL", r.hdl], ["HASL", r.hasl], [high, r.hsl],
  ].filter(([name]) => !/^.(ASL|DL)$/.test(name) || steps.some((s) => s.limit === name.toLowerCase()));
  show($(".note", panel), [r.qse, sortOf(r), r.status].filter(Boolean).join(" · "));
  show(now,
    h("div.figures", figures.map(([name, mw]) =>
      h("div", { class: name === "MW" && "strong" }, h("small", name), h("b", figure(mw))))),
    bar(r),
    (condition(r).length > 0 || trouble) && h("p.trouble", condition(r), trouble));
  show(why,
    h("h3", "Why these limits"),
    h("table.steps", h("tbody", steps.map((step, i) => stepRow(step, steps.slice(i + 1))))),
    h("h3", "Inputs", h("small", "Those in bold are behind the limits")),
    h("dl.inputs", inputs.map(({ role, value, validity, cause, used }) =>
      h("div", { class: used && "total", title: cause },
        h("dt", role), h("dd", quality(validity), " ", anyValue(value))))));
}

function stepRow({ limit, formula, filled, value, source, bound }, later) {
  const isOverruled = later.some((step) => step.limit === limit);
  const notes = [bound && `bound by ${bound}`, isOverruled && "overruled below", spaced(source)];
  return h("tr", { class: isOverruled && "overruled" },
    h("th", limit.toUpperCase()),
    h("td.text",
      h("code", `= ${formula}`),
      filled !== formula && h("code", `= ${filled}`),
      h("small", notes.filter(Boolean).join(" · "))),
    h("td.number.strong", figure(value, 2)));
}

async function updateTrend(signal) {
  const { minutes } = place();
  await trend.load("api/trend/limits", { resource: shown }, Number(minutes), signal);
  const [low, high] = rangeOf(latest);
  const line = (key, style, label = key.toUpperCase()) => ({ key, style, label });
  drawChart(chart, trend, latest, minutes, {
    band: ["ldl", "hdl"],
    lines: [
      line("hsl", "range", high), line("hasl", "service"), line("hdl", "edge"),
      line("ldl", "edge"), line("lasl", "service"), line("lsl", "range", low),
      line("net_mw", "main", "MW"),
    ],
  });
}

const feeds = [feedOf([now, why], updateExplanation), feedOf(chart, updateTrend, { everyMs: 2000 })];

function clear() {
  latest = null;
  for (const part of [now, chart, why, $(".note", panel)]) show(part);
}

export function showDetail() {
  const { resource } = place();
  if (resource !== shown) clear();
  shown = resource;
  panel.hidden = resource === null;
  show($("h2", panel), resource);
  feeds.forEach((feed) => (resource === null ? feed.stop() : feed.restart()));
}

$("#close").addEventListener("click", () => go({ resource: null }));
addEventListener("keydown", ({ key }) => key === "Escape" && shown && go({ resource: null }));
