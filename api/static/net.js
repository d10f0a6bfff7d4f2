// Requests, and the loops that keep a page up to date.

const ROLES = ["viewer", "planner", "engineer"];

/** The last reply from /session. */
export const session = { user: null, now: null, simulated: false, problems: [] };

export const may = (role) => ROLES.indexOf(session.user?.role) >= ROLES.indexOf(role);
export const seesAll = () => session.user?.bridges === null;
export const place = (bridge, detail) =>
  `bridges/${encodeURIComponent(bridge)}` +
  (detail ? `/details/${encodeURIComponent(detail)}` : "");

export class Refusal extends Error {
  constructor(status, message) {
    // One that starts with a file's name keeps its case.
    super(
      /^\S+\.\w+: /.test(message) ? message : message.charAt(0).toUpperCase() + message.slice(1),
    );
    this.status = status;
  }
}

/** A file that could not be fetched, as while the connection is lost. */
export class NotLoaded extends Error {}

export function url(path, query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([key, value]) => [value].flat().map((one) => [key, one]))
    .filter(([, value]) => value != null && value !== "");
  return `api/v1/${path}` + (pairs.length ? `?${new URLSearchParams(pairs)}` : "");
}

async function request(address, options) {
  const reply = await fetch(address, options);
  if (reply.ok) return reply.status === 204 ? null : reply.json();
  const body = await reply.json().catch(() => null);
  throw new Refusal(reply.status, body?.error?.message ?? `the reply was ${reply.status}`);
}

export const get = (path, query, signal) => request(url(path, query), { signal });

export const send = (path, body = {}, query = {}, method = "POST") =>
  request(url(path, query), {
    method,
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

export const upload = (path, file, query) =>
  request(url(path, query), {
    method: "POST",
    headers: { "Content-Type": "application/octet-stream" },
    body: file,
  });

const changes = new EventTarget();
let changeCount = 0;

/** Ask every loop to run now: something was changed, or another view was chosen. */
export function refresh() {
  changeCount += 1;
  changes.dispatchEvent(new Event("change"));
}
document.addEventListener("visibilitychange", refresh);

function rest(ms) {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      changes.removeEventListener("change", wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    changes.addEventListener("change", wake);
  });
}

/** The life of one page or dialog. */
export class Watch {
  #ending = new AbortController();

  constructor(onTrouble) {
    this.onTrouble = onTrouble;
  }

  get(path, query) {
    return get(path, query, this.#ending.signal);
  }

  end() {
    this.#ending.abort();
  }

  /** Repeat a job. With `thrift`, it rests that many times as long as it took. */
  async keep(job, { restMs = 1000, thrift = 0 } = {}) {
    while (!this.#ending.signal.aborted) {
      const [began, seen] = [performance.now(), changeCount];
      try {
        if (!document.hidden) await job();
        this.onTrouble?.(job, null);
      } catch (error) {
        if (!this.#ending.signal.aborted) this.onTrouble?.(job, error);
      }
      const thriftMs = Math.min(thrift * (performance.now() - began), 60_000);
      if (seen === changeCount) await rest(Math.max(restMs, thriftMs));
    }
  }
}
