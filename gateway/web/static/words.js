// Numbers, times and marks. A mark has a shape and a word as well as its colour.

import { h } from "./dom.js";
import { gateway } from "./poll.js";

export const NO_VALUE = "–";
export const SERVICES = {
  regup: "Reg-Up", regdown: "Reg-Down", rrs: "RRS", ffr: "FFR", ecrs: "ECRS", nonspin: "Non-Spin",
};
export const WORST_FIRST = ["NOTVALID", "SUSPECT", "HELD", "VALID"];
const SHAPES = { high: "▲", low: "◆" };

const formats = [0, 1, 2, 3].map((digits) =>
  new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const loose = new Intl.NumberFormat("en-US", { maximumFractionDigits: 3 });
const signed = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

export const figure = (value, digits = 1) =>
  value === null ? NO_VALUE : signed(formats[digits].format(value));
export const count = (value) => figure(value, 0);
/** A point's value, which may be a status. */
export const anyValue = (value) =>
  typeof value === "number" ? signed(loose.format(value)) : value ?? NO_VALUE;
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const spaced = (name) => name.replaceAll("_", " ");
export const roleName = (role) => role.replace(/^signal:/, "");
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )|^[a-z](?=[a-z]*$)/, (c) => c.toUpperCase());

// ERCOT runs on Central prevailing time, wherever the screen is.
const central = (options) =>
  new Intl.DateTimeFormat("en-US", { timeZone: "America/Chicago", hourCycle: "h23", ...options });
const times = central({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
const days = central({ month: "short", day: "numeric" });
const zoned = central({ weekday: "short", month: "short", day: "numeric", timeZoneName: "short" });

export const clock = (time) => (time === null ? NO_VALUE : times.format(new Date(time)));
export const dayAndZone = (time) => zoned.format(time).replaceAll(",", "");

/** A time, with its day unless that is the day of `nowMs`. */
export function moment(time, nowMs = gateway.status.time_ms) {
  if (time === null) return NO_VALUE;
  const day = days.format(new Date(time));
  return day === days.format(nowMs) ? clock(time) : `${day} ${clock(time)}`;
}

export const mark = (priority, text) =>
  h("span.mark", { class: priority }, h("i", { "aria-hidden": true }, SHAPES[priority]), text);

export const priorityOf = (validity) =>
  validity === "VALID" ? null : validity === "NOTVALID" ? "high" : "low";

/** Nothing for VALID. */
export const quality = (validity) => validity !== "VALID" && mark(priorityOf(validity), validity);

export const quiet = (text) => h("span.quiet", text);
