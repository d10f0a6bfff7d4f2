// The reader's own choices of colours and time zone. The browser keeps them.

import { choice, openDialog } from "./dialog.js";
import { h } from "./dom.js";
import { session } from "./net.js";

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

export function applyTheme() {
  const theme = localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
}

export const onThemeChange = (redraw) => prefersDark.addEventListener("change", redraw);

export function openDisplay(redraw) {
  const [owners, own] = [session.owner.timezone, Intl.DateTimeFormat().resolvedOptions().timeZone];
  const others = new Set([own, "UTC", ...Intl.supportedValuesOf("timeZone")]);
  const zones = [[`The owner's: ${owners}`, ""], ...[...others].map((name) => [name, name])];
  const themes = [
    ["As this device", ""],
    ["Light", "light"],
    ["Dark", "dark"],
  ];
  const onchange = ({ target: { name, value } }) => {
    if (value) localStorage.setItem(name, value);
    else localStorage.removeItem(name);
    redraw();
  };
  const form = h(
    "form",
    { onchange },
    choice("Colours", "theme", themes, localStorage.getItem("theme") ?? ""),
    choice("Time zone", "zone", zones, localStorage.getItem("zone") ?? ""),
  );
  openDialog("Display", form).classList.add("lasting");
}
