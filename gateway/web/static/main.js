// The head of the page: whether anything is wrong, and whether what is shown is live.

import { alarmWords, showAlarms } from "./alarms.js";
import { showDetail } from "./detail.js";
import { $, h, show } from "./dom.js";
import { showList } from "./list.js";
import { showOverview } from "./overview.js";
import { go, linkTo, view } from "./view.js";
import { Poll, Refused, gateway, get } from "./poll.js";
import { clock, count, dayAndZone, figure, mark, moment, plural, quality, sentence } from "./words.js";

const RULES = { nprr119: "NPRR119", nprr277: "NPRR277", rtcb: "RTC+B" };
let isLost = false;
// How many Resources have their limits, or null while that is not known.
let plants = null;

function showAll() {
  if (!gateway.status) return;
  $("#qse").value = view().qse ?? "";
  showAlarms();
  showOverview();
  showList();
  showDetail();
}

function announce(priority, text, banner = null, isLive = true) {
  document.title = priority ? `${text} · rlc-gateway` : "rlc-gateway";
  document.body.classList.toggle("not-live", !isLive);
  $("#headline").className = `headline ${priority ?? ""}`;
  show($("#headline"), priority ? mark(priority, text) : text);
  $("#banner").hidden = !banner;
  show($("#banner"), banner);
}

/** The worst cause. A hidden tab does not ask for causes, so there it is the count of alarms. */
function worstCause({ high, low }) {
  const { first, total } = gateway.causes ?? {};
  if (!first || document.hidden) return plural(high + low, "alarm");
  return `${first.subject}: ${alarmWords(first.kind)}${total > 1 ? ` (+${count(total - 1)})` : ""}`;
}

function showHeadline({ health, alarms, resources, role }) {
  const problems = health.problems.map((text) => `${sentence(text)}.`).join(" ");
  if (!health.scanning) announce("high", "Not scanning", `${problems} Nothing below is live.`, false);
  else if (!health.ok) announce("high", "Audit log failing", problems);
  else if (alarms.high + alarms.low) announce(alarms.high ? "high" : "low", worstCause(alarms));
  else if (role === "standby") announce(null, "Standby");
  else announce(null, resources.evaluated < resources.total ? "Starting" : "No alarms");
}

const fact = (label, ...value) => h("div", h("small", label), h("b", value));

function plantsFact() {
  if (!plants) return fact("Plants with limits", "?");
  const { confirmed, pending, notvalid, unconfirmed } = plants;
  const [lacking, all] = [notvalid + unconfirmed, confirmed + pending + notvalid + unconfirmed];
  if (lacking) return fact("Plants without limits", mark("high", `${count(lacking)} of ${count(all)}`));
  return fact("Plants with limits", all ? `${count(confirmed)} of ${count(all)}` : "none sent");
}

function showRole({ role, active_node: active }) {
  $("#role").hidden = role === "active";
  $("#role").classList.toggle("calm", active !== null);
  show($("#role"),
    active ? `Standby: node ${active} is active, and its page has the limits.` : "Standby: no node is active.");
}

function showHead() {
  if (isLost) return;
  const { frequency, devices, role, node, term, entries, time_ms: timeMs } = gateway.status;
  const isActive = role === "active";
  const all = devices.up + devices.down + (isActive ? devices.untried : 0);
  show($("#facts"),
    node && fact(`Node ${node}`, !isActive ? "standby" : term ? "active" : mark("high", "solo")),
    isActive && plantsFact(),
    entries > 0 && fact("Entries",
      h("a", { href: linkTo({ tab: "entries" }) }, mark("low", count(entries)))),
    all > 0 && fact("Devices up", `${count(devices.up)} of ${count(all)}`),
    isActive && frequency
      && fact("Frequency", quality(frequency.validity), ` ${figure(frequency.value, 3)} Hz`),
    fact(dayAndZone(timeMs), clock(timeMs)));
  showRole(gateway.status);
  showHeadline(gateway.status);
}

async function updateStatus(signal) {
  const before = gateway.status;
  const status = (gateway.status = await get("api/status", {}, signal));
  if (before && before.version !== status.version) location.reload();
  isLost = false;
  document.body.classList.toggle("standby", status.role === "standby");
  show($("#about"),
    `rlc-gateway ${status.version} · ${RULES[status.rules]} · ${status.period_s} s scan `,
    !status.writing && mark("low", "writing to no device"));
  $("#qse").hidden = status.qses.length === 0;
  show($("#qse"), h("option", { value: "" }, "Whole fleet"),
    status.qses.map((qse) => h("option", { value: qse }, qse)));
  showHead();
  if (view().qse && !status.qses.includes(view().qse)) go({ qse: null });
  if (!before) showAll();
}

function setLost(isLate, error) {
  if (!(isLost = isLate)) return;
  const lastMs = gateway.status?.time_ms;
  const what = error instanceof Refused ? `The gateway refuses: ${error.message}` : "No answer from the gateway";
  const since = lastMs ? ` since ${moment(lastMs, Date.now())}` : "";
  announce("high", "Gateway lost", `${what}${since}. Nothing below is live.`, false);
}

async function updatePlants(signal) {
  plants = await get("api/plants", {}, signal);
  if (gateway.status) showHead();
}

$("#qse").addEventListener("change", ({ target }) => go({ qse: target.value || null }));
addEventListener("hashchange", showAll);
addEventListener("causes", showHead);
new Poll(updateStatus, setLost, { whileHidden: true }).restart();
new Poll(updatePlants, (isLate) => isLate && (plants = null)).restart();
