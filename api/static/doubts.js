// A detail's doubts, and the forms that accept and reopen one.

import { openExclusion } from "./corrections.js";
import { openForm, reasonField } from "./dialog.js";
import { h } from "./dom.js";
import { date, sentence } from "./format.js";
import { may, place, send } from "./net.js";
import { badge, button } from "./parts.js";

const FORMS = {
  accept: {
    verb: "Accept",
    intro:
      "It stays beside the figures, and no longer keeps the detail from being healthy. It returns if it worsens.",
    done: "The doubt is accepted.",
  },
  reopen: {
    verb: "Reopen",
    intro: "It bears on the standing again.",
    done: "The doubt is reopened.",
  },
};

function openDoubt(bridge, detail, doubt, action) {
  const { verb, intro, done } = FORMS[action];
  openForm({
    title: `${verb} a doubt about ${detail}`,
    intro: `${doubt.headline}. ${intro}`,
    fields: [reasonField()],
    verb: `${verb} the doubt`,
    act: async (values) => {
      await send(`${place(bridge, detail)}/doubts/${doubt.kind}/${action}`, values);
      return done;
    },
  });
}

export const doubtItems = (bridge, detail, doubts, lastSample) =>
  doubts.map((doubt) => {
    const { kind, headline, text, since, until, accepted } = doubt;
    const action = accepted ? "reopen" : "accept";
    return h(
      "li",
      { "data-key": `${kind} ${action}` },
      accepted ? badge("info", "Accepted") : badge("plan", "Doubt"),
      h(
        "span",
        h("strong", `${headline}. `),
        sentence(text),
        accepted &&
          h("small", `Accepted by ${accepted.who} on ${date(accepted.at)}: ${accepted.why}`),
      ),
      may("engineer") &&
        !accepted &&
        button(
          "Exclude",
          () => openExclusion(bridge, detail, { start: since, end: until ?? lastSample }),
          "small",
        ),
      may("engineer") &&
        button(FORMS[action].verb, () => openDoubt(bridge, detail, doubt, action), "small"),
    );
  });
