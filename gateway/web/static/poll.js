// Polling the gateway. Whatever is not answered in time is marked as not live.

const LATE_MS = 3000;
const GIVE_UP_MS = 30000;
// Not location.href: fetch refuses an address with a password in it.
const BASE = location.origin + location.pathname;

/** The last answers about status and causes. The page shows the gateway's clock, never its own. */
export const gateway = { status: null, causes: null };

export class Refused extends Error {}

export async function get(path, parameters, signal) {
  const url = new URL(path, BASE);
  for (const [name, value] of Object.entries(parameters)) {
    if (value) url.searchParams.set(name, value);
  }
  const response = await fetch(url, { signal, cache: "no-store" });
  const body = await response.json();
  if (!response.ok) throw new Refused(body.detail);
  const total = response.headers.get("x-total-count");
  return total === null ? body : { rows: body, total: Number(total) };
}

export class Poll {
  #request = null;
  #timer = 0;
  #answeredAt = Date.now();

  /** `update(signal)` asks and draws. `setLate(isLate, error)` marks what it has drawn. */
  constructor(update, setLate, { everyMs = 1000, whileHidden = false } = {}) {
    Object.assign(this, { update, setLate, everyMs, whileHidden });
    setInterval(() => this.#watch(), 250);
    document.addEventListener("visibilitychange", () => {
      this.#watch();
      if (this.#request && !document.hidden) this.restart();
    });
  }

  restart() {
    this.stop();
    this.#ask((this.#request = new AbortController()));
  }

  stop() {
    this.#request?.abort();
    this.#request = null;
    clearTimeout(this.#timer);
  }

  async #ask(request) {
    const limit = setTimeout(() => request.abort(), this.whileHidden ? LATE_MS : GIVE_UP_MS);
    try {
      if (this.whileHidden || !document.hidden) {
        await this.update(request.signal);
        this.#answeredAt = Date.now();
        this.setLate(false);
      }
    } catch (error) {
      if (request === this.#request) this.setLate(true, error);
    }
    clearTimeout(limit);
    if (request === this.#request) this.#timer = setTimeout(() => this.restart(), this.everyMs);
  }

  // Timers miss a computer's sleep, so this goes by the clock. A hidden tab polls slowly on purpose.
  #watch() {
    const isLate = Math.abs(Date.now() - this.#answeredAt) > this.everyMs + LATE_MS;
    if (this.#request && isLate && !document.hidden) this.setLate(true);
  }
}

/** A poll that greys its own parts of the page. */
export function pollInto(parts, update, options) {
  const setLate = (isLate) => [parts].flat().forEach((part) => part.classList.toggle("late", isLate));
  return new Poll(update, setLate, options);
}
