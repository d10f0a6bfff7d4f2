// For a bridge with no data: how to send it some, and why what has come is not counted.

import { h } from "./dom.js";
import { place } from "./net.js";
import { badge, card } from "./parts.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function command(bridge, broker, { rate_hz, gauges }) {
  const rest = JSON.stringify({ rate_hz, gauges }).slice(1);
  const topic = bridge.topic.replaceAll(/[+#]/g, "x");
  return `mosquitto_pub -L ${quoted(`${broker}/${topic}`)} -q 1 \\\n  -m '{"t0":"'$(date -u +%FT%TZ)${quoted(`",${rest}`)}`;
}

export async function firstFrameCard(watch, bridge, broker) {
  const frame = await watch.get(`${place(bridge.id)}/first-frame`);
  return card(
    "Waiting for the first frame",
    {
      note: `Have the logger of ${bridge.name} publish to ${bridge.topic} on ${broker}. This page will follow by itself.`,
    },
    frame.notes.map((text) => h("p.remark", badge("plan", "Note"), " ", text)),
    frame.detail && h("pre", { tabindex: 0 }, command(bridge, broker, frame)),
    h(
      "p.note",
      frame.detail && `That test frame is counted for ${frame.detail} like any other. `,
      "For logger files use ",
      h("code", "spanlife import"),
      ", and for simulated bridges ",
      h("code", "spanlife demo"),
      ".",
    ),
  );
}
