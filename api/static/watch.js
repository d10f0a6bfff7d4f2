// The loops that keep a page up to date, and that never let an old answer pass for a new one.

import { h } from "./dom.js";
import { changes, get } from "./net.js";

const RETRY_MS = 3000;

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

/** The parts of a page that show one job's answer. */
class Answer {
  #notice = h("p.problem.unanswered", { role: "alert" });

  constructor(nodes) {
    this.nodes = nodes;
  }

  /** `pending` and `failed` hide what stands there. `old` is the right question's last answer. */
  mark(state, cause) {
    for (const node of this.nodes) {
      node.toggleAttribute("inert", state === "pending" || state === "failed");
      if (state) node.dataset.answer = state;
      else delete node.dataset.answer;
    }
    this.#notice.textContent = `${state === "old" ? "Not up to date" : "No answer"}. ${cause}`;
    const first = this.nodes.find((node) => node.parentNode?.checkVisibility());
    if (cause) first?.before(this.#notice);
    else this.#notice.remove();
  }
}

/** The life of one page or dialog. */
export class Watch {
  #ending = new AbortController();

  constructor(onTrouble) {
    this.onTrouble = onTrouble;
  }

  get ended() {
    return this.#ending.signal.aborted;
  }

  get(path, query) {
    return get(path, query, this.#ending.signal);
  }

  end() {
    this.#ending.abort();
  }

  onEnd(tidy) {
    this.#ending.signal.addEventListener("abort", tidy);
  }

  /**
   * Repeat a job. With `thrift`, it rests that many times as long as it took.
   * It `shows` its answer in some nodes, and `asks` gives what the user has chosen for it.
   */
  async keep(job, { restMs = 1000, thrift = 0, shows = [], asks = () => null } = {}) {
    const [answer, question] = [new Answer(shows), () => JSON.stringify(asks())];
    let [answered, wasWoken] = [undefined, false];
    const onChange = () => {
      wasWoken = true;
      if (question() !== answered) answer.mark("pending");
    };
    changes.addEventListener("change", onChange, { signal: this.#ending.signal });
    onChange();
    while (!this.ended) {
      const [began, asked] = [performance.now(), question()];
      let failed = false;
      wasWoken = false;
      // The job may draw another question's answer before it fails.
      if (asked !== answered) answered = undefined;
      try {
        if (!document.hidden) {
          await job();
          answered = asked;
          answer.mark(asked === question() ? null : "pending");
        }
        this.onTrouble?.(job, null);
      } catch (error) {
        if (this.ended) return;
        failed = true;
        answer.mark(answered === question() ? "old" : "failed", error.message);
        this.onTrouble?.(job, error);
      }
      const thriftMs = Math.max(restMs, Math.min(thrift * (performance.now() - began), 60_000));
      if (!wasWoken) await rest(failed ? Math.min(thriftMs, RETRY_MS) : thriftMs);
    }
  }
}
