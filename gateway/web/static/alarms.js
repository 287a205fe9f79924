// Alarms and events in an operator's words: each cause first, with its consequences folded under it.

import { $, h, show } from "./dom.js";
import { gateway, get, pollInto } from "./poll.js";
import { linkTo } from "./view.js";
import { count, mark, moment, plural, sentence, spaced } from "./words.js";

const ALARMS = {
  all_zero: "Every input reads 0",
  audit_failing: "Audit log failing",
  bad_telemetry: "Input lost",
  crossed: "Out of range",
  device_down: "Not answering",
  does_not_fit: "Value does not fit",
  frozen_value: "Input frozen",
  inconsistent: "Telemetry inconsistent",
  left_out: "Missing from the totals",
  log_lines_dropped: "Log lines dropped",
  long_reader: "Held open by a reader",
  map_refused: "New map refused",
  maps_differ: "Nodes have different maps",
  month_at_risk: "Month's score at risk",
  month_failed: "Month's score failed",
  negative_service: "Negative award",
  no_frequency: "Frequency lost",
  no_output: "On-Line at 0 MW",
  no_quorum: "No quorum: no node writes",
  no_telemetry: "No telemetry",
  not_acknowledged: "Reports not acknowledged",
  not_subscribed: "Sends no reports",
  not_taken: "Takes no values",
  obligation_overdue: "Short for over 25 minutes",
  obligation_short: "Short of its obligation",
  obligation_unknown: "Obligation cannot be checked",
  on_backup: "On its backup address",
  onhold_too_long: "ONHOLD for too long",
  other_writer: "Another gateway writes too",
  outputs_unflagged: "Holds dropped outputs",
  prune_failed: "Old records not pruned",
  real_value_good: "Real value is VALID",
  same_name: "Nodes have the same name",
  sdramp: "No ramp down left",
  soc_out_of_range: "Charge out of range",
  solo: "Writing without the lease",
  standby_missing: "No standby",
  status_conflict: "Generating while Off-Line",
  suramp: "No ramp up left",
  tiny_value: "Value looks misread",
  train_conflict: "Two configurations On-Line",
  tripped: "Tripped",
  undeclared_column: "A column may change values",
  watchdog_stopped: "Values have stopped",
  write_failed: "Write failed",
  wrong_status: "Status does not apply",
};
const EVENTS = {
  address_changed: "Changed address",
  clock_step: "Clock stepped",
  demoted: "Became the standby",
  device_down: "Stopped answering",
  device_up: "Answers again",
  entered: "Value entered",
  gap: "Gap in the audit log",
  promoted: "Took over",
  released: "Entry ended",
  solo: "Started without the lease",
  start: "Started",
};
const MOST_CAUSES = 20;
const MOST_EVENTS = 12;
// Events of one kind within this time are shown as one line.
const TOGETHER_MS = 10000;

export const alarmWords = (kind) => ALARMS[kind] ?? sentence(spaced(kind));

export function eventWords({ kind, alarm }) {
  if (!alarm) return EVENTS[kind] ?? sentence(spaced(kind));
  return kind === "alarm_cleared" ? `${alarmWords(alarm)} (cleared)` : alarmWords(alarm);
}

const keyOf = (alarm) => `${alarm.kind} ${alarm.subject} ${alarm.since}`;
const unfolded = new Set();

function consequences(cause) {
  const { consequences: alarms, consequence_count: total } = cause;
  const subjects = new Map();
  for (const { kind, subject } of alarms) subjects.set(kind, (subjects.get(kind) ?? new Set()).add(subject));
  const kinds = [...subjects].map(([kind, names]) => `${alarmWords(kind)}: ${[...names].sort().join(", ")}`);
  return h("details", { "data-key": keyOf(cause), open: unfolded.has(keyOf(cause)) && "" },
    h("summary", [plural(total, "consequence"), ...kinds].join(" · ")),
    alarms.map((a) => h("p", h("b", `${a.subject}: ${alarmWords(a.kind)}`), ` · ${a.detail}`)),
    total > alarms.length && h("p", `and ${count(total - alarms.length)} more`));
}

async function updateAlarms(signal) {
  const { rows, total } = await get("api/causes", { sort: "-abnormal", limit: MOST_CAUSES }, signal);
  gateway.causes = { first: rows[0], total };
  dispatchEvent(new Event("causes"));
  show($("#alarms .note"), total > 0 && h("a", { href: linkTo({ tab: "alarms" }) }, "All alarms"));
  show($("#alarms .body"), !total ? h("p.empty", "None") : h("ul", rows.map((cause) =>
    h("li", { class: cause.priority },
      h("div", h("b", cause.subject), mark(cause.priority, alarmWords(cause.kind)),
        h("p", sentence(cause.detail)), h("time", moment(cause.since))),
      cause.consequence_count > 0 && consequences(cause)))));
}

/** Each trip keeps a line of its own, since each has its own MW. */
function grouped(events) {
  const groups = [];
  for (const event of events) {
    const isAlike = ([first]) => first.kind === event.kind && first.alarm === event.alarm
      && Date.parse(first.time) - Date.parse(event.time) < TOGETHER_MS;
    const group = event.alarm !== "tripped" && groups.find(isAlike);
    if (group) group.push(event);
    else groups.push([event]);
  }
  return groups;
}

async function updateEvents(signal) {
  const { rows } = await get("api/events", { limit: 300 }, signal);
  show($("#events .note"), h("a", { href: linkTo({ tab: "events" }) }, "All events"));
  show($("#events .body"), h("ul", grouped(rows).slice(0, MOST_EVENTS).map((group) => {
    const [first, ...others] = new Set(group.map((event) => event.subject));
    const { time, detail } = group[0];
    // The gateway keeps only the last events of each kind, so a large count could be too low.
    const more = others.length > 0 && ` and ${others.length < 10 ? others.length : "many"} more`;
    return h("li", { title: detail },
      h("time", moment(time)),
      h("p", h("b", first, more), `: ${eventWords(group[0])}`,
        group.length === 1 && h("span.quiet", ` · ${detail}`)));
  })));
}

const polls = [
  pollInto($("#alarms .body"), updateAlarms),
  pollInto($("#events .body"), updateEvents, { everyMs: 2000 }),
];

export const showAlarms = () => polls.forEach((poll) => poll.restart());

$("#alarms").addEventListener("click", ({ target }) => {
  const key = target.closest("summary")?.parentElement.dataset.key;
  if (key && !unfolded.delete(key)) unfolded.add(key);
});
