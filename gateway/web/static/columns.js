// The lists on the tabs. Each column is [heading, sort key, CSS classes, function for its cell].

import { alarmWords, eventWords } from "./alarms.js";
import { bar } from "./bar.js";
import { h } from "./dom.js";
import { linkTo, view } from "./view.js";
import { plantCell } from "./plant.js";
import {
  NO_VALUE, WORST_FIRST, anyValue, clock, count, figure, mark, moment, priorityOf, quality, quiet,
  roleName, spaced,
} from "./words.js";

const mw = (heading, key, style = "") => [heading, key, `number mw ${key} ${style}`, (r) => figure(r[key])];
const resourceLink = (name) => h("a.name", { href: linkTo({ resource: name }), title: name }, name);
const named = (roles, state) => (roles.length === 1 ? `${roleName(roles[0])} ${state}` : state);

/** Blank where the Resource has no such value, and a dash where it is not known. */
const optional = (heading, key, has) =>
  [heading, key, `number mw ${key}`, (r) => (r[key] !== null || has(r) ? figure(r[key]) : null)];

export const kindOf = (r) =>
  r.kind === "generation" && r.technology !== "conventional" ? spaced(r.technology) : spaced(r.kind);

/** What is abnormal about a Resource, as [priority, words], with the worst first. */
export function conditions(r) {
  const rank = ([kind, priority]) => (kind === "tripped" ? 0 : priority === "high" ? 1 : 2);
  const found = Object.entries(r.alarms).sort((a, b) => rank(a) - rank(b))
    .map(([kind, priority]) => [priority, alarmWords(kind)]);
  const worst = WORST_FIRST.find((v) => [r.validity, ...Object.values(r.impaired)].includes(v));
  if (worst !== "VALID" && !r.alarms.no_telemetry) {
    const roles = Object.keys(r.impaired).filter((role) => r.impaired[role] === worst);
    found.push([priorityOf(r.validity) ?? "low", named(roles, worst)]);
  }
  return found;
}

export const enteredMark = (r) => r.entered.length > 0 && mark("low", named(r.entered, "ENTERED"));

function statusCell(r) {
  const [worst] = conditions(r);
  return [h("span", r.status ?? NO_VALUE), worst && mark(...worst), enteredMark(r)];
}

const worstOf = (r) => (r.plant?.state === "unconfirmed" ? "high" : conditions(r)[0]?.[0]);

function lastInterval(s) {
  if (s.obstacles.length) return quiet(`not scored: ${s.obstacles.join("; ")}`);
  if (s.start === null) return quiet("waits for the end of an interval");
  if (s.passed === null) return quiet(`excluded: ${spaced(s.excluded)}`);
  return s.passed ? "passed" : mark("low", "failed");
}

const errorsOf = (d) => Object.entries(d.errors).map(([kind, n]) => `${spaced(kind)} ${count(n)}`);

function addressCell({ endpoint, unit, protocol, associations }) {
  if (!associations) return [endpoint, quiet(` unit ${unit}`)];
  const open = associations.length ? `association ${associations.join(", ")}` : "no association";
  return [endpoint ?? "it calls us", h("small", `${protocol.toUpperCase()}: ${open}`)];
}

export const realValue = ({ real_value: value, real_validity: validity }) =>
  value === null ? validity : `${anyValue(value)}, ${validity}`;

export const LISTS = {
  resources: {
    title: "Resources",
    byQse: true,
    sort: "-abnormal",
    style: (r) => [worstOf(r), r.online === false && "offline", r.resource === view().resource && "chosen"],
    columns: ({ rules, storage }) => [
      ["Resource", "resource", "who", (r) =>
        [resourceLink(r.resource), h("small", [r.qse, kindOf(r)].filter(Boolean).join(" · "))]],
      ["Status", "-abnormal", "status", statusCell],
      mw("MW", "net_mw", "strong"),
      optional("Set point", "set_point", (r) => r.impaired.set_point || r.impaired.base_point),
      mw("LSL", "lsl", "end"),
      ["", null, "figure", bar],
      mw("HSL", "hsl", "end left"),
      ...(rules === "rtcb" ? [] : [mw("LASL", "lasl"), mw("HASL", "hasl")]),
      mw("LDL", "ldl"),
      mw("HDL", "hdl"),
      ...(storage ? [["SOC MWh", "soc"], ["Margin MWh", "soc_margin"]] : [])
        .map(([heading, key]) => optional(heading, key, (r) => r.kind === "storage")),
      ["Limits at the plant", null, "plant", (r) => plantCell(r.plant)],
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
      ["Source", null, "", (p) => (p.source === "ENTERED" ? h("b", p.source) : quiet(p.source))],
      ["Flags", null, "code", (p) => `0x${p.flags.toString(16).toUpperCase().padStart(2, "0")}`],
      ["Time", "time", "", (p) => moment(p.time)],
      ["Address or formula", "device", "text", (p) => p.formula
        ? [h("code", `= ${p.formula}`), h("code", `= ${p.filled}`)]
        : p.registers.map((text) => h("div", text))],
      ["Description", "role", "text", (p) => [p.description || quiet(p.role), p.cause && h("small", p.cause)]],
    ],
  },
  devices: {
    title: "Devices",
    sort: "-abnormal",
    style: (d) => [d.up === false && "high"],
    columns: () => [
      ["Device", "device", "", (d) => h("b", d.device)],
      ["State", "-abnormal", "", (d) => d.up === false ? mark("high", "down") : d.up ? "up" : quiet("not polled")],
      ["Since", "since", "", (d) => moment(d.since)],
      ["Address", "endpoint", "", addressCell],
      ["Scan ms", "scan_s", "number", (d) => figure(d.up ? 1000 * d.scan_s : null)],
      ["Requests", "requests", "number", (d) => count(d.requests)],
      ["Overruns", "overruns", "number", (d) => count(d.overruns)],
      ["Errors", "errors", "text", (d) =>
        [errorsOf(d).join(", ") || quiet("none"), d.cause && h("small", d.cause)]],
    ],
  },
  entries: {
    title: "Entries",
    byQse: true,
    sort: "until",
    style: (e) => [e.real_validity === "VALID" && "low"],
    columns: () => [
      ["Input", "subject", "", (e) => [h("b", e.subject), " ", roleName(e.role)]],
      ["Entered", null, "number strong", (e) => anyValue(e.value)],
      ["Real value", "-abnormal", "", realValue],
      ["Since", "since", "", (e) => moment(e.since)],
      ["Until", "until", "", (e) => moment(e.until)],
      ["By", null, "", (e) => e.by],
      ["Reason", null, "text", (e) => e.reason],
    ],
  },
  alarms: {
    title: "Alarms",
    sort: "-abnormal",
    style: (a) => [a.priority],
    columns: () => [
      ["Since", "since", "", (a) => moment(a.since)],
      ["Alarm", "kind", "", (a) => mark(a.priority, alarmWords(a.kind))],
      ["Subject", "subject", "", (a) => h("b", a.subject)],
      ["Detail", null, "text", (a) => a.detail],
    ],
  },
  events: {
    title: "Events",
    sort: "-time",
    style: () => [],
    columns: () => [
      ["Time", "-time", "", (e) => moment(e.time)],
      ["Event", null, "", eventWords],
      ["Subject", "subject", "", (e) => h("b", e.subject)],
      ["Detail", null, "text", (e) => e.detail],
    ],
  },
};
