// The head of the page: whether anything is wrong, and whether what is shown is live.

import { showDetail } from "./detail.js";
import { $, h, show } from "./dom.js";
import { Feed, Refused, gateway, get } from "./feed.js";
import { showList } from "./list.js";
import { showOverview } from "./overview.js";
import { go, place } from "./place.js";
import { clock, count, dayAndZone, figure, mark, moment, plural, quality } from "./words.js";

const RULES = { nprr119: "NPRR119", nprr277: "NPRR277", rtcb: "RTC+B" };

function showAll() {
  if (!gateway.status) return;
  $("#qse").value = place().qse ?? "";
  showOverview();
  showList();
  showDetail();
}

function announce(priority, text, banner = null, isLive = true) {
  document.title = priority ? `${text} · rlc-gateway` : "rlc-gateway";
  document.body.classList.toggle("not-live", !isLive);
  $("#verdict").className = `verdict ${priority ?? ""}`;
  show($("#verdict"), priority ? mark(priority, text) : text);
  $("#banner").hidden = !banner;
  show($("#banner"), banner);
}

function judge({ health, alarms, resources }) {
  const problems = health.problems.map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" ");
  const active = alarms.high + alarms.low;
  if (!health.scanning) announce("high", "Not scanning", `${problems} Nothing below is live.`, false);
  else if (!health.ok) announce("high", "Audit log failing", problems);
  else if (active) announce(alarms.high ? "high" : "low", plural(active, "alarm"));
  else announce(null, resources.evaluated < resources.total ? "Starting" : "No alarms");
}

const fact = (label, ...value) => h("div", h("small", label), h("b", value));
const part = (some, all) => (some === all ? count(all) : `${count(some)} of ${count(all)}`);

function showFacts({ frequency, resources, devices, time_ms: timeMs }) {
  const allDevices = devices.up + devices.down + devices.untried;
  const up = `${count(devices.up)} of ${count(allDevices)}`;
  show($("#facts"),
    frequency && fact("Frequency", quality(frequency.validity), ` ${figure(frequency.value, 3)} Hz`),
    fact("Resources", part(resources.evaluated, resources.total)),
    fact("Devices up", devices.down ? mark("high", up) : up),
    fact(dayAndZone(timeMs), clock(timeMs)));
}

async function updateStatus(signal) {
  const before = gateway.status;
  const status = (gateway.status = await get("api/status", {}, signal));
  if (before && before.version !== status.version) location.reload();
  show($("#about"),
    `rlc-gateway ${status.version} · ${RULES[status.rules]} rules · ${status.period_s} s scan `,
    !status.writing && mark("low", "writing to no device"));
  $("#qse").hidden = status.qses.length === 0;
  show($("#qse"), h("option", { value: "" }, "Whole fleet"),
    status.qses.map((qse) => h("option", { value: qse }, qse)));
  showFacts(status);
  judge(status);
  if (place().qse && !status.qses.includes(place().qse)) go({ qse: null });
  if (!before) showAll();
}

function setLost(isLost, error) {
  if (!isLost) return;
  const lastMs = gateway.status?.time_ms;
  const what = error instanceof Refused ? `The gateway refuses: ${error.message}` : "No answer from the gateway";
  const since = lastMs ? ` since ${moment(lastMs, Date.now())}` : "";
  announce("high", "Gateway lost", `${what}${since}. Nothing below is live.`, false);
}

$("#qse").addEventListener("change", ({ target }) => go({ qse: target.value || null }));
addEventListener("hashchange", showAll);
new Feed(updateStatus, setLost, { whileHidden: true }).restart();
