// Whether a plant has its limits: what its device last confirmed, and how long ago.

import { h } from "./dom.js";
import { WORST_FIRST, anyValue, figure, mark, moment, quality, quiet, spaced } from "./words.js";

const FAILURES = {
  device_down: "the device does not answer",
  other_writer: "another gateway writes to the device too",
  unconfirmed: "the write got no answer",
  unsent: "the write has not left",
  not_applied: "the device reads back another value",
};

function stateMark(state) {
  if (state === "unconfirmed") return mark("high", "Not confirmed");
  if (state === "notvalid") return mark("high", "No valid value");
  return state === "pending" ? quiet("sending") : "✓";
}

const nameOf = (role) => (role.includes(":") ? role : role.toUpperCase());

/** For the list: the lower and the upper limit, their worst flags, and the older of their times. */
export function plantCell(plant) {
  if (!plant) return quiet("none sent");
  const { state, limits } = plant;
  const [time] = limits.map((limit) => limit.time).filter(Boolean).sort();
  const flags = WORST_FIRST.find((v) => limits.some((l) => l.validity === v));
  const held = limits.map((limit) => figure(limit.value)).join(" to ");
  const named = limits.every(({ role }) => role.endsWith("dl")) && limits.length === 2
    ? "" : `${limits.map(({ role }) => nameOf(role)).join(" to ")} `;
  const when = `${flags ?? "no flags"} · ${moment(time ?? null)}`;
  if (state === "confirmed") return [h("div", `✓ ${named}${held}`), h("small", when)];
  const [{ device }] = limits;
  const last = time ? `last had ${named}${held} · ${when}` : "has confirmed none";
  return [stateMark(state), h("small", `${device} ${last}`)];
}

/** For one Resource: every output on every device. */
export function outputsTable(outputs) {
  return h("table.outputs",
    h("thead", h("tr", h("th", "Output"), h("th.number", "Now"), h("th.number", "At the device"),
      h("th", "Last confirmed"))),
    h("tbody", outputs.map((o) => h("tr",
      h("td", h("b", nameOf(o.role)), h("small", `${o.device} ${o.where}`)),
      h("td.number", shown(o.present), h("small", quality(o.present_validity) || "VALID")),
      h("td.number", shown(o.value), h("small", o.validity)),
      h("td", stateMark(o.state), o.time && h("small", moment(o.time)),
        o.failure && h("small", FAILURES[o.failure] ?? spaced(o.failure)))))));
}

const shown = (value) => (typeof value === "number" ? figure(value, 2) : anyValue(value));
