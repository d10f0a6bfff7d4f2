// The service's own state: its site file, its receivers, and the messages that it set aside.

import { backwards } from "./backwards.js";
import { openForm, reasonField } from "./dialog.js";
import { h, patch, toast } from "./dom.js";
import { ago, count, sentence, words } from "./format.js";
import { may, refresh, seesAll, send, session, url } from "./net.js";
import { badge, button, card, empty, heading, since, table } from "./parts.js";
import { partitionCard } from "./partitions.js";

/** The causes for which a message's readings are archived, and count by a correction. */
const KEPT_APART = ["future", "too-old", "unplaced"];

export function servicePage(watch) {
  const [health, receiverRows] = [h("span"), h("div")];
  const testing = new Set();
  const test = async ({ name }) => {
    testing.add(name);
    refresh();
    await send(`receivers/${name}/test`).catch((error) =>
      toast(`No test was sent to ${name}. ${error.message}`),
    );
    testing.delete(name);
    refresh();
  };
  const lastTest = ({ name, last_test: last }) => {
    if (testing.has(name)) return badge("info", "Sending…");
    if (!last) return "None sent";
    return [
      last.problem ? badge("act", "Did not arrive") : badge("ok", "Arrived"),
      h("small", ago(last.at), last.problem && `: ${last.problem}`),
    ];
  };
  const replayed = h("div", { role: "status" });
  const replayAll = async () => {
    patch(replayed, h("p.remark", "Trying them again…"));
    try {
      const { used, left } = await send("rejected/replay");
      patch(
        replayed,
        h(
          "p.remark",
          `Taken in: ${count(used, "message")}. Still set aside: ${left.toLocaleString("en")}.`,
        ),
      );
    } catch ({ message }) {
      patch(replayed, h("p.remark.problem", message));
    }
    refresh();
  };
  const dismiss = ({ id, topic, cause }) =>
    openForm({
      title: "Dismiss the message",
      intro: `The message on ${topic} is deleted for good. ${KEPT_APART.includes(cause) ? "Its readings stay in the archive." : "Whatever in it is not counted yet never will be."}`,
      fields: [reasonField()],
      verb: "Dismiss",
      act: async (values) => (
        await send(`rejected/${id}/dismiss`, values),
        "The message is dismissed."
      ),
    });
  const retry = async ({ name }) => {
    await send(`receivers/${name}/retry`);
    toast(`What waits for ${name} is being tried again.`);
    refresh();
  };
  const replay = async ({ id, cause }) => {
    const { used } = await send(`rejected/${id}/replay`);
    if (used) toast("The message is taken in. Its readings count, unless they repeat or conflict.");
    else if (!KEPT_APART.includes(cause)) toast("The message still cannot be used in full.");
    else toast("Its readings are still kept apart. The bridge's alert says how to mend them.");
    refresh();
  };
  const reloaded = h("div", { role: "status" });
  const reload = async () => {
    patch(reloaded, h("p", "Reloading…"));
    try {
      const { summary } = await send("site/reload");
      patch(reloaded, h("p", `Reloaded. ${summary}`));
    } catch ({ message }) {
      const lines = message.split("\n").map((line) => h("p.problem", line));
      patch(reloaded, h("p", "Not reloaded:"), lines);
    }
    refresh();
  };
  const receiverColumns = [
    ["Receiver", ({ name }) => h("strong", name), "lead"],
    [
      "Delivery",
      ({ problem, failing, last_test: last }) => {
        if (!problem) return last?.problem ? badge("plan", "In doubt") : badge("ok", "No failure");
        const givenUp = failing.some((recipient) => recipient.given_up);
        return [givenUp ? badge("act", "Given up") : badge("plan", "Failing"), h("small", problem)];
      },
    ],
    ["Last test", lastTest, "double"],
    ["Waiting", ({ waiting }) => waiting, "number"],
    [
      "",
      (receiver) =>
        may("planner") && [
          receiver.problem && button("Retry now", () => retry(receiver), "small"),
          " ",
          button("Send a test", () => test(receiver), "small"),
        ],
      "number",
    ],
  ];
  const actions = (message) => [
    h(
      "a.button.small",
      { href: url(`rejected/${message.id}/payload`), download: true },
      "Download",
    ),
    " ",
    button("Try again", () => replay(message), "small"),
    " ",
    button("Dismiss", () => dismiss(message), "small"),
  ];
  const messageColumns = [
    [
      "Cause",
      ({ cause, reason }) => [h("strong", words(cause)), h("small", sentence(reason))],
      "lead",
    ],
    ["Topic", ({ topic }) => topic],
    ["Received", ({ received_at }) => since(received_at), "number"],
    ["", (message) => may("engineer") && actions(message), "number broad"],
  ];
  watch.keep(
    async () => {
      const { receivers } = await watch.get("receivers");
      patch(
        health,
        session.problems.length ? badge("act", "Not counting") : badge("ok", "Counting"),
      );
      patch(
        receiverRows,
        receivers.length
          ? table(receiverColumns, receivers)
          : empty("The site file has no receivers, so alerts appear only on these pages."),
      );
    },
    { shows: [receiverRows] },
  );
  const partitions = h("div");
  watch.keep(async () => patch(partitions, partitionCard(await watch.get("partitions"))), {
    shows: [partitions],
  });
  const show = ({ messages }) =>
    messages.length
      ? table(messageColumns, messages, ({ id }) => ({ "data-key": String(id) }))
      : empty("No message is set aside.");
  return {
    title: "Service",
    content: [
      heading(["Service", health], "Where alerts go, and what could not be counted."),
      may("engineer") &&
        seesAll() &&
        card(
          "Site file",
          {
            note: "An edit applies with no restart. One with a mistake changes nothing.",
            tools: button("Reload the site file", reload),
          },
          reloaded,
        ),
      partitions,
      card("Receivers", {}, receiverRows),
      card(
        "Messages set aside",
        {
          note: "Mend the site file, reload it, and try them again. Readings with a wrong clock or rate are mended from their bridge's alert.",
          tools: may("engineer") && button("Try all again", replayAll),
        },
        replayed,
        backwards(watch, "rejected", () => ({}), show),
      ),
    ],
  };
}
