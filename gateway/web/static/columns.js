// The five lists: what each asks for, and its columns as [heading, sort, style, cell].

import { bar } from "./bar.js";
import { h } from "./dom.js";
import { gateway } from "./feed.js";
import { linkTo, place } from "./place.js";
import {
  NO_VALUE, anyValue, clock, count, figure, mark, moment, priorityOf, quality, quiet, spaced,
} from "./words.js";

const since = (time) => moment(time, gateway.status.time_ms);
const mw = (heading, key, style = "") => [heading, key, `number mw ${style}`, (r) => figure(r[key])];
const resourceLink = (name) => h("a.name", { href: linkTo({ resource: name }), title: name }, name);

export const sortOf = (r) =>
  r.kind === "generation" && r.technology !== "conventional" ? spaced(r.technology) : spaced(r.kind);

/** The worst quality of what is shown for a Resource, then its alarms. */
export function condition(r) {
  const order = ["NOTVALID", "SUSPECT", "HELD", "VALID"];
  const validity = order.find((name) => [r.validity, r.telemetry_validity].includes(name));
  const alarms = Object.entries(r.alarms).map(([kind, priority]) => mark(priority, spaced(kind)));
  // That alarm says it already.
  return [!r.alarms.no_telemetry && quality(validity), ...alarms].filter(Boolean);
}

function worstOf(r) {
  const all = [...Object.values(r.alarms), ...[r.validity, r.telemetry_validity].map(priorityOf)];
  return ["high", "low"].find((priority) => all.includes(priority));
}

function lastInterval(s) {
  if (s.obstacles.length) return quiet(`not scored: ${s.obstacles.join("; ")}`);
  if (s.start === null) return quiet("waits for the end of an interval");
  if (s.passed === null) return quiet(`excluded: ${spaced(s.excluded)}`);
  return s.passed ? "passed" : mark("low", "failed");
}

const errorsOf = (d) => Object.entries(d.errors).map(([kind, n]) => `${spaced(kind)} ${count(n)}`);

export const LISTS = {
  resources: {
    title: "Resources",
    byQse: true,
    sort: "-abnormal",
    style: (r) => [worstOf(r), r.online === false && "offline", r.resource === place().resource && "chosen"],
    columns: (rules) => [
      ["Resource", "resource", "who", (r) =>
        [resourceLink(r.resource), h("small", [r.qse, sortOf(r)].filter(Boolean).join(" · "))]],
      ["Status", "status", "status", (r) => r.status ?? NO_VALUE],
      mw("MW", "net_mw", "strong"),
      mw("LSL", "lsl", "end"),
      ["", null, "figure", bar],
      mw("HSL", "hsl", "end left"),
      ...(rules === "rtcb" ? [] : [mw("LASL", "lasl"), mw("HASL", "hasl")]),
      mw("LDL", "ldl"),
      mw("HDL", "hdl"),
      ["Condition", "-abnormal", "condition", (r) =>
        condition(r).length ? condition(r) : quiet(r.online ? "normal" : "Off-Line")],
    ],
  },
  scores: {
    title: "Scores",
    byQse: true,
    sort: "-abnormal",
    style: (s) => [(s.compliant === false || s.passed === false) && "low"],
    columns: () => [
      ["Resource", "resource", "who", (s) => [h("b", s.resource), h("small", s.qse)]],
      ["Measure", null, "", (s) => s.measure],
      ["Interval", null, "", (s) => s.start === null ? NO_VALUE : clock(s.start).slice(0, 5)],
      ["Error %", "percent", "number", (s) => figure(s.percent, 2)],
      ["Error MW", "mw", "number", (s) => figure(s.mw, 2)],
      ["Outcome", "-abnormal", "text", lastInterval],
      ["Scored this month", null, "number", (s) => count(s.month_scored)],
      ["No data", null, "number", (s) => count(s.month_no_data)],
      ["Passed %", "month_passed_percent", "number strong", (s) => figure(s.month_passed_percent)],
      ["Required %", null, "number", (s) => count(s.required_percent)],
      ["Month", null, "", (s) =>
        s.compliant === false ? mark("low", "below") : s.compliant ? "complies" : NO_VALUE],
    ],
  },
  points: {
    title: "Points",
    byQse: true,
    sort: "",
    style: (p) => [priorityOf(p.validity)],
    columns: () => [
      ["ICCP name", "name", "code", (p) => [quiet(`${p.domain ?? "VCC"}/`), p.name]],
      ["Value", "value", "number strong", (p) => anyValue(p.value)],
      ["Validity", "validity", "", (p) => quality(p.validity) || quiet("VALID")],
      ["Source", null, "", (p) => quiet(p.source)],
      ["Flags", null, "code", (p) => `0x${p.flags.toString(16).toUpperCase().padStart(2, "0")}`],
      ["Time", "time", "", (p) => since(p.time)],
      ["Register", "device", "", (p) => p.registers.map((text) => h("div", text))],
      ["Description", "role", "text", (p) => [p.description || quiet(p.role), p.cause && h("small", p.cause)]],
    ],
  },
  devices: {
    title: "Devices",
    sort: "-abnormal",
    style: (d) => [d.up === false && "high"],
    columns: () => [
      ["Device", "device", "", (d) => h("b", d.device)],
      ["State", "-abnormal", "", (d) => d.up === false ? mark("high", "down") : d.up ? "up" : "not tried"],
      ["Since", "since", "", (d) => since(d.since)],
      ["Address", "endpoint", "", (d) => [d.endpoint, quiet(` unit ${d.unit}`)]],
      ["Scan ms", "scan_s", "number", (d) => figure(d.up ? 1000 * d.scan_s : null)],
      ["Requests", "requests", "number", (d) => count(d.requests)],
      ["Overruns", "overruns", "number", (d) => count(d.overruns)],
      ["Errors", "errors", "text", (d) =>
        [errorsOf(d).join(", ") || quiet("none"), d.cause && h("small", d.cause)]],
    ],
  },
  alarms: {
    title: "Alarms",
    sort: "-abnormal",
    style: (a) => [a.priority],
    columns: () => [
      ["Since", "since", "", (a) => since(a.since)],
      ["Alarm", "kind", "", (a) => mark(a.priority, spaced(a.kind))],
      ["Subject", "subject", "", (a) => h("b", a.subject)],
      ["Detail", null, "text", (a) => a.detail],
    ],
  },
};
