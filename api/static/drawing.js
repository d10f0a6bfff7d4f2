// A bridge's drawing, with each detail marked by its standing, and the photos of a detail.

import { chosen, choose } from "./address.js";
import { field, openForm } from "./dialog.js";
import { h, patch } from "./dom.js";
import { count } from "./format.js";
import { may, place, refresh, request, send, upload, url } from "./net.js";
import { SIGNS, STANDINGS, button, card, empty } from "./parts.js";

const [MOST_NAMED, MOST_DETAILS, LARGEST_PICTURE_BYTES] = [6, 2000, 20 * 2 ** 20];

export const pictureField = (label, name, required) =>
  field(label, name, { type: "file", accept: "image/*", required });

export function sendPicture(path, file, who) {
  if (file.size > LARGEST_PICTURE_BYTES) throw new Error("A picture may hold 20 MB at most.");
  return upload(path, file, { who });
}

export const openPicture = (title, path, done) =>
  openForm({
    title,
    intro: "PNG, JPEG or SVG. It is saved beside the site file.",
    fields: [pictureField("Picture", "picture", true)],
    verb: "Save",
    act: async ({ picture, who }) => {
      await sendPicture(path, picture, who);
      done?.();
      return "The picture is saved.";
    },
  });

/** One that cannot be shown gives way to the cause. */
export function picture(path, alt, version) {
  const src = url(path, { v: version });
  const onerror = async ({ target }) => {
    const cause = await request(src, {}, (reply) => reply.blob()).then(
      () => "This browser cannot show it.",
      (error) => error.message,
    );
    target.parentNode.classList.add("unshown");
    target.replaceWith(h("p.problem", `${alt} cannot be shown. ${cause}`));
  };
  return h("img", { src, alt, onerror, draggable: "false" });
}

function mark(row, isNamed, isWorst) {
  const [across, down] = row.on_drawing;
  const label = `${row.detail}: ${STANDINGS[row.standing]}, ${row.inferred ? "inferred" : "gauged"}`;
  const classes = [row.standing, row.inferred && "inferred", across > 0.6 && "leftwards"];
  return h(
    `a.mark.${classes.filter(Boolean).join(".")}`,
    {
      href: `#/${place(row.bridge, row.detail)}`,
      style: `left:${100 * across}%;top:${100 * down}%`,
      "aria-label": label,
      "data-key": row.detail,
    },
    h("i", SIGNS[row.standing]),
    h(isNamed ? "b.named" : "b", isWorst && "Most urgent: ", row.detail),
  );
}

const legend = (rows) =>
  h(
    "p.legend",
    Object.entries(STANDINGS).map(([key, words]) =>
      h("span", h(`span.mark.${key}`, h("i", SIGNS[key])), words),
    ),
    rows.some((row) => row.inferred) &&
      h("span", h("span.mark.unknown.inferred", h("i")), "Hollow: inferred, with no gauge"),
  );

export function drawingCard(watch, about, redraw) {
  const path = place(about.id);
  const mayEdit = may("engineer");
  const give = (text) =>
    button(text, () => openPicture(`Drawing of ${about.name}`, `${path}/drawing`, redraw));
  if (!about.drawing)
    return (
      mayEdit &&
      card("Drawing", {
        note: "With one, each detail can be marked on it.",
        tools: give("Add a drawing"),
      })
    );
  const [marks, under, tools, problem] = [
    h("div"),
    h("div"),
    h("div.actions.start"),
    h("p.problem", { role: "alert" }),
  ];
  const which = h("select", { "aria-label": "Detail to place" });
  const sheet = h(
    "div.drawing",
    { onclick: putHere },
    picture(`${path}/drawing`, "The drawing", about.drawing),
    marks,
  );
  const placing = h(
    "div.placing",
    "Click where",
    which,
    "lies.",
    button("Take it off", () => put(null), "small"),
  );
  const isPlacing = () => mayEdit && Boolean(chosen("placing"));
  const saving = new Set();
  let [rows, saved] = [[], Promise.resolve()];

  function putHere(event) {
    if (!isPlacing()) return;
    event.preventDefault();
    const box = sheet.getBoundingClientRect();
    const shares = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
    put(shares.map((share) => Math.min(Math.max(share, 0), 1)));
  }

  /** Each is saved in its turn, so that quick clicks lose nothing. */
  function put(on_drawing) {
    const detail = which.value;
    saving.add(detail);
    const next = on_drawing && rows.find((row) => !row.on_drawing && !saving.has(row.detail));
    which.value = next?.detail ?? detail;
    sheet.setAttribute("aria-busy", "true");
    saved = saved.then(async () => {
      try {
        const who = localStorage.getItem("who");
        await send(`${place(about.id, detail)}/position`, { on_drawing, who });
        rows = rows.map((row) => (row.detail === detail ? { ...row, on_drawing } : row));
        patch(problem);
        draw();
      } catch (error) {
        patch(problem, `${detail} was not placed. ${error.message}`);
      }
      saving.delete(detail);
      if (!saving.size) sheet.removeAttribute("aria-busy");
      refresh();
    });
  }

  function draw() {
    const placed = rows.filter((row) => row.on_drawing);
    const left = rows.filter((row) => !row.on_drawing);
    const isNamed = (row) => placed.length <= MOST_NAMED || row === rows[0];
    // The worst come last, and so lie on top.
    patch(
      marks,
      placed
        .toReversed()
        .map((row) => mark(row, isNamed(row), row === rows[0] && placed.length > MOST_NAMED)),
    );
    const names = left.map((row) => row.detail).join(", ");
    patch(
      under,
      legend(rows),
      left.length > 0 &&
        h("p.note", `Not on the drawing: ${count(left.length, "detail")} (${names}).`),
    );
    const was = which.value || left[0]?.detail;
    const byName = rows.toSorted((a, b) =>
      a.detail.localeCompare(b.detail, "en", { numeric: true }),
    );
    patch(
      which,
      byName.map(({ detail }) => h("option", { value: detail, "data-key": detail }, detail)),
    );
    if (was) which.value = was;
  }

  function drawTools() {
    placing.hidden = !isPlacing();
    sheet.classList.toggle("aiming", isPlacing());
    sheet.classList.toggle("large", Boolean(chosen("large")));
    const toggle = (name, on, off) =>
      button(
        chosen(name) ? off : on,
        () => (choose({ [name]: chosen(name) ? null : 1 }), drawTools()),
      );
    patch(
      tools,
      toggle("large", "Enlarge", "Fit"),
      mayEdit && [toggle("placing", "Place details", "Done"), give("Replace")],
    );
  }

  drawTools();
  watch.keep(
    async () => {
      rows = (await watch.get("fleet", { bridge: about.id, limit: MOST_DETAILS })).details;
      draw();
    },
    { restMs: 2000, thrift: 10, shows: [under] },
  );
  const body = about.details.length ? under : empty("The site file lists no details here.");
  return card("Drawing", { tools }, placing, problem, h("div.sheet", sheet), body);
}
