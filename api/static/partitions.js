// Who counts each partition of a cluster. One machine has none, and shows nothing.

import { h } from "./dom.js";
import { NOTHING, sentence } from "./format.js";
import { badge, card, since, table } from "./parts.js";

const number = (value) => value?.toLocaleString("en", { maximumFractionDigits: 1 }) ?? NOTHING;

function state({ stalled, problems, warnings }) {
  if (stalled) return badge("act", "Not counted");
  if (problems.length) return badge("act", "Failing");
  return warnings.length ? badge("plan", "Counting") : badge("ok", "Counting");
}

const COLUMNS = [
  ["Partition", ({ name }) => h("strong", name === "site" ? "Site" : name), "lead"],
  [
    "State",
    (one) => [
      state(one),
      [...one.problems, ...one.warnings].map((text) => h("small", sentence(text))),
    ],
  ],
  ["Worker", ({ worker }) => worker ?? "None"],
  ["Bridges", ({ bridges }) => number(bridges), "number"],
  ["Last commit", ({ last_commit: at }) => (at ? since(at) : "None"), "number"],
  ["Lag, s", ({ lag_s: lag }) => number(lag), "number"],
  ["Waiting", ({ waiting }) => number(waiting), "number"],
];

const needsLooking = ({ stalled, problems }) => Number(stalled || problems.length > 0);

export const partitionCard = ({ partitions }) =>
  partitions.length > 0 &&
  card(
    "Partitions",
    {
      note: "Lag is the age of the latest frame when it was committed. Waiting messages are at the broker. The site's partition sends the alerts.",
    },
    table(
      COLUMNS,
      partitions.toSorted((one, other) => needsLooking(other) - needsLooking(one)),
      ({ name }) => ({ "data-key": name }),
    ),
  );
