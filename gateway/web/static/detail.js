// One Resource: its MW between its limits, and how the present limits came about.

import { bar } from "./bar.js";
import { Series } from "./chart.js";
import { conditions, enteredMark, kindOf, realValue } from "./columns.js";
import { $, h, show } from "./dom.js";
import { Refused, pollInto, get } from "./poll.js";
import { go, view } from "./view.js";
import { outputsTable } from "./plant.js";
import { drawTrend, rangeOf } from "./trends.js";
import { anyValue, figure, mark, moment, quality, roleName, spaced } from "./words.js";

const panel = $("#detail");
const [now, chart, why] = ["now", "trend", "why"].map((part) => $(`#detail-${part}`));
const trend = new Series();
let latest = null;
let shown = null;

async function updateExplanation(signal) {
  let explanation;
  try {
    explanation = await get("api/explanation", { resource: shown }, signal);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    clear();
    return show(now, h("p.empty", error.message));
  }
  const { limits: r, trouble, steps, inputs, signals, outputs } = explanation;
  const marks = [...conditions(r).map((found) => mark(...found)), enteredMark(r)].filter(Boolean);
  const [low, high] = rangeOf((latest = r));
  const figures = [
    [low, r.lsl], ["LASL", r.lasl], ["LDL", r.ldl], ["MW", r.net_mw],
    ["HDL", r.hdl], ["HASL", r.hasl], [high, r.hsl],
  ].filter(([name]) => !/^.(ASL|DL)$/.test(name) || steps.some((s) => s.limit === name.toLowerCase()));
  show($(".note", panel), [r.qse, kindOf(r), r.status].filter(Boolean).join(" · "));
  show(now,
    h("div.figures", figures.map(([name, mw]) =>
      h("div", { class: name === "MW" && "strong" }, h("small", name), h("b", figure(mw))))),
    bar(r),
    (marks.length > 0 || trouble) && h("p.trouble", marks, trouble));
  show(why,
    outputs.length > 0 && [h("h3", "At the plant"), outputsTable(outputs)],
    h("h3", "Why these limits"),
    h("table.steps", h("tbody", steps.map((step, i) => stepRow(step, steps.slice(i + 1))))),
    h("h3", "Inputs", h("small", "Those in bold are behind the limits")),
    h("dl.inputs", inputs.map(inputRow)),
    signals.length > 0 && [h("h3", "Signals"), h("dl.inputs", signals.map(inputRow))]);
}

function inputRow({ role, value, validity, cause, used, formula, filled, entry }) {
  const note = entry
    ? `By ${entry.by} until ${moment(entry.until)}: ${entry.reason}. The real value is ${realValue(entry)}.`
    : cause;
  return h("div", { class: [used && "total", (formula || entry) && "wide"].filter(Boolean).join(" ") },
    h("dt", roleName(role)),
    h("dd", quality(validity), entry && mark("low", "ENTERED"), " ", anyValue(value)),
    formula && h("dd.more", h("code", `= ${formula}`), h("code", `= ${filled}`)),
    note && h("dd.more", h("small", note)));
}

function stepRow({ limit, formula, filled, value, source, bound }, later) {
  const isOverruled = later.some((step) => step.limit === limit);
  const notes = [bound && `bound by ${bound}`, isOverruled && "overruled below", spaced(source)];
  return h("tr", { class: isOverruled && "overruled" },
    h("th", limit === "soc_margin" ? "Margin" : limit.toUpperCase()),
    h("td.text",
      h("code", `= ${formula}`),
      filled !== formula && h("code", `= ${filled}`),
      h("small", notes.filter(Boolean).join(" · "))),
    h("td.number.strong", figure(value, 2)));
}

const updateTrend = (signal) => drawTrend(chart, trend, shown, latest, signal);
const polls = [pollInto([now, why], updateExplanation), pollInto(chart, updateTrend, { everyMs: 2000 })];

function clear() {
  latest = null;
  for (const part of [now, chart, why, $(".note", panel)]) show(part);
}

export function showDetail() {
  const { resource } = view();
  if (resource !== shown) clear();
  shown = resource;
  panel.hidden = resource === null;
  show($("h2", panel), resource);
  polls.forEach((poll) => (resource === null ? poll.stop() : poll.restart()));
}

$("#close").addEventListener("click", () => go({ resource: null }));
addEventListener("keydown", ({ key }) => key === "Escape" && shown && go({ resource: null }));
