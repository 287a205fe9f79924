// Trends. A value holds until the next, and nothing is drawn where the log has nothing.

import { h, show } from "./dom.js";
import { gateway, get } from "./poll.js";
import { anyValue, clock } from "./words.js";

const MINUTE_MS = 60000;
// Later requests are for whole steps of this, so that open pages ask alike and share an answer.
const STEP_MS = 15000;
const TIME_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1800];

/** The rows of one trend. After the first time it asks only for the last few seconds. */
export class Series {
  rows = [];
  breaks = [];
  #subject = "";
  #loadedMs = null;

  async load(path, parameters, minutes, signal) {
    const subject = JSON.stringify([path, parameters, minutes]);
    const nowMs = gateway.status.time_ms;
    const continues = subject === this.#subject && nowMs >= this.#loadedMs;
    const steps = Math.ceil((nowMs - this.#loadedMs) / STEP_MS + 0.5);
    const missing = continues ? (steps * STEP_MS) / MINUTE_MS : minutes;
    const trend = await get(path, { ...parameters, minutes: Math.min(missing, minutes) }, signal);
    if (continues && trend.from_ms > this.#loadedMs) {
      this.#subject = ""; // More time had passed than the last status said.
      return this.load(path, parameters, minutes, signal);
    }
    const oldestMs = nowMs - (minutes + 5) * MINUTE_MS;
    const stays = (timeMs) => continues && oldestMs < timeMs && timeMs < trend.from_ms;
    const named = (row) => Object.fromEntries(trend.columns.map((name, i) => [name, row[i]]));
    this.rows = [...this.rows.filter((row) => stays(row.time_ms)), ...trend.rows.map(named)];
    this.breaks = [...this.breaks.filter(stays), ...trend.breaks];
    // While the log cannot be written its rows come late, so go on asking for them.
    if (!continues || gateway.status.health.ok) this.#loadedMs = nowMs;
    this.#subject = subject;
  }
}

/** Each row with the time until which it holds. `latest` is the present row, which the log may lack yet. */
function held({ rows, breaks }, latest, nowMs) {
  const isNewer = latest?.time_ms > (rows.at(-1)?.time_ms ?? 0);
  const all = isNewer ? [...rows, latest] : rows;
  return all.map((row, i) => {
    const nextMs = all[i + 1]?.time_ms ?? Math.max(nowMs, row.time_ms);
    const isCut = breaks.some((ms) => row.time_ms < ms && ms <= nextMs);
    return { ...row, untilMs: isCut ? row.time_ms : nextMs };
  });
}

/** Round values that take in the data. The span is never so small that noise looks like a change. */
function ticksFor(values, most) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max(Math.max(Math.abs(high) / 10, 1) - (high - low), 0) / 2;
  const [from, to] = [low < 0 ? low - margin : Math.max(low - margin, 0), high + margin];
  const power = 10 ** Math.floor(Math.log10((to - from) / most));
  const step = power * [1, 2, 5, 10].find((n) => n * power * most >= to - from);
  const first = Math.floor(from / step);
  return Array.from({ length: Math.ceil(to / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** The unbroken runs of rows that `has` accepts. */
function runs(rows, has) {
  const found = [];
  for (const row of rows.filter(has)) {
    if (found.at(-1)?.at(-1).untilMs === row.time_ms) found.at(-1).push(row);
    else found.push([row]);
  }
  return found;
}

/** `lines` are {key, label, style}. `band` is the keys of two that have a fill between them. */
export function drawChart(element, series, latest, minutes, { lines, band }) {
  const toMs = Math.max(gateway.status.time_ms, latest?.time_ms ?? 0);
  const rows = held(series, latest, toMs).filter((r) => r.untilMs > toMs - minutes * MINUTE_MS);
  const values = lines.flatMap(({ key }) => rows.map((row) => row[key])).filter((v) => v !== null);
  if (!values.length) return show(element, h("p.empty", "Nothing to plot yet"));

  // A young log fills the width, rather than a corner of it.
  const spanMs = Math.min(Math.max(toMs - rows[0].time_ms, MINUTE_MS), minutes * MINUTE_MS);
  const em = parseFloat(getComputedStyle(element).fontSize);
  const { clientWidth: width, clientHeight: height } = element;
  const ticks = ticksFor(values, Math.max(2, Math.floor(height / (3.2 * em))));
  const left = (1 + 0.6 * Math.max(...ticks.map((tick) => anyValue(tick).length))) * em;
  const [right, top, bottom] = [width - (lines[0].label ? 3.6 : 0.6) * em, em, height - 1.8 * em];
  const x = (ms) => right - (right - left) * Math.min((toMs - ms) / spanMs, 1);
  const y = (mw) => bottom - ((bottom - top) * (mw - ticks[0])) / (ticks.at(-1) - ticks[0]);

  const corners = (run, key) => run.flatMap((row) =>
    [row.time_ms, row.untilMs].map((ms) => `${x(ms).toFixed(1)} ${y(row[key]).toFixed(1)}`));
  const trace = (key, has) => runs(rows, (row) => row[key] !== null && has(row))
    .map((run) => `M${corners(run, key).join("L")}`).join("");
  const fill = ([low, high]) => runs(rows, (row) => row[low] !== null && row[high] !== null)
    .map((run) => `M${[...corners(run, low), ...corners(run, high).reverse()].join("L")}Z`).join("");
  const isValid = (row) => row.validity === "VALID";

  show(element, h("svg", { width, height, role: "img", "aria-label": "Trend in MW" },
    ticks.map((tick) => [
      h("line.grid", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      h("text.value", { x: left - em / 2, y: y(tick) }, anyValue(tick)),
    ]),
    timeAxis(toMs, spanMs, (right - left) / (6 * em)).map(([ms, text]) =>
      x(ms) < width - 2.2 * em && [
        h("line.grid", { x1: x(ms), x2: x(ms), y1: bottom, y2: bottom + em / 3 }),
        h("text.time", { x: x(ms), y: height - em / 3 }, text),
      ]),
    band && h("path.band", { d: fill(band) }),
    lines.map(({ key, style }) => style === "main"
      ? [h("path.main", { d: trace(key, isValid) }),
         h("path.main.doubtful", { d: trace(key, (row) => !isValid(row)) })]
      : h("path", { class: style, d: trace(key, () => true) })),
    labels(lines, rows, y, em, bottom).map(({ label, style, at }) =>
      h("text.label", { class: style, x: right + em / 2, y: at }, label)),
  ));
}

function timeAxis(toMs, spanMs, most) {
  const stepMs = 1000 * (TIME_STEPS_S.find((s) => s * 1000 * most >= spanMs) ?? 3600);
  const found = [];
  for (let ms = Math.ceil((toMs - spanMs) / stepMs) * stepMs; ms <= toMs; ms += stepMs) {
    found.push([ms, clock(ms).slice(0, stepMs < MINUTE_MS ? 8 : 5)]);
  }
  return found;
}

/** Beside each line's end, moved apart where they would overlap. */
function labels(lines, rows, y, em, bottom) {
  const placed = lines
    .map((line) => ({ ...line, last: rows.findLast((row) => row[line.key] !== null) }))
    .filter(({ label, last }) => label && last)
    .map((line) => ({ ...line, at: y(line.last[line.key]) }))
    .sort((a, b) => a.at - b.at);
  placed.reduce((above, line) => (line.at = Math.max(line.at, above + em)), -Infinity);
  placed.reduceRight((below, line) => (line.at = Math.min(line.at, below - em)), bottom + em);
  return placed;
}
