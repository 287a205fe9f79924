// A Resource as the Protocols draw it: LSL to HSL, the reserved bands, LDL to HDL, and its MW.

import { h } from "./dom.js";
import { figure } from "./words.js";

// Percent of the width. Each margin is for a MW beyond the range.
const MARGIN = 3.5;

const band = (name, from, to) =>
  h("rect", { class: name, x: `${from}%`, width: `${Math.max(to - from, 0)}%`, y: "22%", height: "58%" });
// A shape is scaled by the bar's height, so that it is the same in a bar of any width.
const shape = (at, d, style = "needle") =>
  h("svg", { x: `${at}%`, viewBox: "0 0 1 26", preserveAspectRatio: "xMinYMin" },
    h("path", { class: style, d }));
const needle = (at) => shape(at, "M-5 0H5L1.5 5V25H-1.5V5Z");
const setPoint = (at) => shape(at, "M0 20L5 28H-5Z", "set-point");

export function bar(r) {
  const label = `${figure(r.net_mw)} MW, between ${figure(r.lsl)} and ${figure(r.hsl)}`;
  const frame = (...parts) => h("svg.bar", { role: "img", "aria-label": label }, parts);
  const isUnknown = r.hsl === null || r.lsl === null;
  if (isUnknown || r.hsl <= r.lsl) {
    const why = h("text", { x: "50%", y: "51%" }, isUnknown ? "NOTVALID" : "no range");
    return frame(band("unknown", MARGIN, 100 - MARGIN), why);
  }
  const share = (mw) => (mw - r.lsl) / (r.hsl - r.lsl);
  const x = (mw) => MARGIN + (100 - 2 * MARGIN) * Math.min(Math.max(share(mw), 0), 1);
  const hasWindow = r.hdl !== null && r.hdl >= r.lsl && r.ldl <= r.hsl && r.reason !== "offline";
  return frame(
    band("track", x(r.lsl), x(r.hsl)),
    hasWindow && band("window", x(r.ldl), x(r.hdl)),
    r.reserved_at_lsl > 0 && band("reserved", x(r.lsl), x(r.lsl + r.reserved_at_lsl)),
    r.reserved_at_hsl > 0 && band("reserved", x(r.hsl - r.reserved_at_hsl), x(r.hsl)),
    band("outline", x(r.lsl), x(r.hsl)),
    r.set_point !== null && r.online && setPoint(x(r.set_point)),
    r.net_mw !== null && pointer(share(r.net_mw), x(r.net_mw)),
  );
}

/** Beyond the range the needle is an arrow, since its place there would not be to scale. */
function pointer(share, at) {
  if (share < -0.01) return shape(at, "M-3 7V19L-11 13Z");
  if (share > 1.01) return shape(at, "M3 7V19L11 13Z");
  return needle(at);
}

export function legend(rules) {
  const key = (text, ...parts) => h("span", h("svg.bar", parts), text);
  const swatch = (...names) => ["track", ...names, "outline"].map((name) => band(name, 0, 100));
  return [
    key("MW now", needle(60)),
    key("Set point", shape(60, "M0 8L7 19H-7Z", "set-point")),
    key("LDL to HDL", swatch("window")),
    key(rules === "rtcb" ? "Ancillary Service awards" : "Reserved for Ancillary Services", swatch("reserved")),
    key("LSL to HSL", swatch()),
  ];
}
