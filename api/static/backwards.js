// A list that the service pages from the newest entry backwards.

import { chosen } from "./address.js";
import { h, patch } from "./dom.js";
import { turn } from "./parts.js";

const cursors = () =>
  chosen("before")
    .split(",")
    .filter((one) => /^\d+$/.test(one));

export function backwards(watch, path, query, show) {
  const [rows, pager] = [h("div"), h("div.pager")];
  const go = (label, to) =>
    h("button", { disabled: !to, onclick: () => turn(pager, { before: to.join() }) }, label);
  watch.keep(
    async () => {
      const before = cursors();
      const page = await watch.get(path, { ...query(), before: before.at(-1) });
      const [newer, older] = [
        before.length > 0 && before.slice(0, -1),
        page.next && [...before, page.next],
      ];
      patch(rows, show(page));
      patch(pager, (newer || older) && [go("Newer", newer), go("Older", older)]);
    },
    { shows: [rows], asks: () => [query(), cursors()] },
  );
  return [rows, pager];
}
