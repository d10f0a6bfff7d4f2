// Requests to the service.

const ROLES = ["viewer", "planner", "engineer"];

/** The last reply from /session. */
export const session = { user: null, now: null, simulated: false, problems: [] };

export const may = (role) => ROLES.indexOf(session.user?.role) >= ROLES.indexOf(role);
export const seesAll = () => session.user?.bridges === null;
export const place = (bridge, detail) =>
  `bridges/${encodeURIComponent(bridge)}` +
  (detail ? `/details/${encodeURIComponent(detail)}` : "");

export class Refusal extends Error {
  constructor(status, message, fields = []) {
    // One that starts with a file's name keeps its case.
    super(
      /^\S+\.\w+: /.test(message) ? message : message.charAt(0).toUpperCase() + message.slice(1),
    );
    this.status = status;
    this.fields = fields;
  }
}

/** No answer came at all. A change may have been made all the same. */
export class Unanswered extends Error {}

export function url(path, query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([key, value]) => [value].flat().map((one) => [key, one]))
    .filter(([, value]) => value != null && value !== "");
  return `api/v1/${path}` + (pairs.length ? `?${new URLSearchParams(pairs)}` : "");
}

export async function request(address, options = {}, read = (reply) => reply.json()) {
  const unanswered = (error) => {
    if (!(error instanceof TypeError)) throw error;
    const doubt = options.method ? " It may not have been done: look before you try again." : "";
    throw new Unanswered(`The service did not answer.${doubt}`);
  };
  const reply = await fetch(address, options).catch(unanswered);
  if (reply.ok) return reply.status === 204 ? null : read(reply).catch(unanswered);
  const { error } = (await reply.json().catch(() => null)) ?? {};
  throw new Refusal(reply.status, error?.message ?? `the reply was ${reply.status}`, error?.fields);
}

/** Download a file that takes a while to make. A refusal is an error, and no file. */
export const save = (address) =>
  request(address, {}, async (reply) => {
    const [, download] = /filename="(.+)"/.exec(reply.headers.get("content-disposition"));
    const href = URL.createObjectURL(await reply.blob());
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });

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

export const changes = new EventTarget();

/** Ask every loop to run now: something was changed, or another view was chosen. */
export const refresh = () => changes.dispatchEvent(new Event("change"));
document.addEventListener("visibilitychange", refresh);
