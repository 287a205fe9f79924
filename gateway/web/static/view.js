// The view: tab, QSE, Resource and span. The URL holds it, so a wall display comes back to it.

export const SPANS = ["5", "15", "60"];

export function view() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    tab: given.get("tab") ?? "resources",
    qse: given.get("qse") || null,
    resource: given.get("resource") || null,
    minutes: SPANS.includes(given.get("minutes")) ? given.get("minutes") : "15",
  };
}

/** The address of the present view with these changes. Null takes a setting away. */
export function linkTo(changes) {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) given.delete(name);
    else given.set(name, value);
  }
  return `#${given}`;
}

export function go(changes) {
  location.hash = linkTo(changes);
}
