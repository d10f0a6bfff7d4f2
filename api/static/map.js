// The bridges on a map. Leaflet draws the owner's tiles, or outlines that need no internet.

import { chosen, note } from "./address.js";
import { h, loadScript, patch } from "./dom.js";
import { count, sentence, withCode } from "./format.js";
import { place, session } from "./net.js";
import { SIGNS, STANDINGS, badge, link } from "./parts.js";
import { plain } from "./plot.js";

const [WIDEST_FIT, CLOSEST_OUTLINE, MOST_NAMED] = [8, 13, 8];
const HIDES_PX = 12;
const ORDER = Object.keys(STANDINGS);
const SHAPES = {
  land: "polygon",
  lakes: "polygon",
  islands: "polygon",
  rivers: "polyline",
  borders: "polyline",
};

const popupOf = (one, hidden) =>
  h(
    "div.popup",
    h("strong", link(one.name, one.bridge)),
    h(
      "p",
      badge(one.standing),
      " ",
      one.worst_detail && link(one.worst_detail, one.bridge, one.worst_detail),
    ),
    h("p", `${one.reason}. ${one.doubts}`),
    h("p.note", withCode(sentence(one.next_step))),
    h("a.button.small", { href: `#/${place(one.bridge)}` }, "Open the bridge"),
    hidden.length > 0 && h("p", "Also here:"),
    hidden.map((other) => h("p", badge(other.standing), " ", link(other.name, other.bridge))),
  );

export class FleetMap {
  #canvas = h("div.map", { role: "group", "aria-label": "Map of the bridges" });
  #notes = h("p.note");
  #markers = new Map();
  #troubles = new Map();
  #map;
  #fitted;
  #unplaced = [];
  node = h("div.mapped", this.#canvas, this.#notes);

  constructor(watch) {
    this.watch = watch;
  }

  async show({ features, unplaced }) {
    await loadScript("leaflet.js");
    if (!this.node.isConnected || this.watch.ended) return;
    this.#unplaced = unplaced;
    this.#canvas.hidden = !features.length;
    if (features.length) this.#map ??= this.#create();
    this.#explain();
    if (!this.#map) return;
    const ids = new Set(features.map(({ id }) => id));
    for (const [id, { marker }] of this.#markers) {
      if (!ids.has(id)) this.#markers.delete(id) && marker.remove();
    }
    this.#fit(features);
    features.forEach((one, rank) =>
      this.#mark(one, features.length <= MOST_NAMED, rank === 0 && features.length > 1),
    );
    this.#countHidden();
  }

  #create() {
    const { tile_url: tiles, attribution, max_zoom: closest } = session.map;
    const map = L.map(this.#canvas, {
      minZoom: 1,
      maxZoom: tiles ? closest : CLOSEST_OUTLINE,
      // The page must still scroll past it. Two fingers move it.
      scrollWheelZoom: false,
      dragging: !matchMedia("(pointer: coarse)").matches,
      zoomAnimation: false,
    });
    map.on("focus", () => map.scrollWheelZoom.enable());
    map.on("blur", () => map.scrollWheelZoom.disable());
    map.attributionControl.setPrefix(false).addAttribution("Leaflet. Outlines: GSHHG");
    L.control.scale({ imperial: false }).addTo(map);
    map.createPane("outlines").style.zIndex = 100;
    if (tiles) {
      const options = {
        attribution: plain(attribution),
        maxZoom: closest,
        referrerPolicy: "origin",
      };
      L.tileLayer(tiles, options)
        .on("tileerror", () =>
          this.#explain("tiles", "The tile server gives no picture, so outlines are shown."),
        )
        .on("loading", () => this.#explain("tiles", null))
        .addTo(map);
    }
    const outlines = L.layerGroup().addTo(map);
    map.on("moveend", () => this.#drawOutlines(outlines));
    map.on("zoomend", () => this.#countHidden());
    this.watch.onEnd(() => map.remove());
    return map;
  }

  /** Only when other bridges are to be seen, so that a live update leaves the view alone. */
  #fit(features) {
    const [map, shown] = [this.#map, String(features.map(({ id }) => id).sort())];
    if (shown === this.#fitted || !features.length) return;
    const view = chosen("map").split(",").map(Number);
    const points = features.map(({ geometry }) => geometry.coordinates.toReversed());
    this.#fitted = shown;
    map.off("moveend", this.#noteView, this).invalidateSize({ animate: false });
    if (view.length === 3 && view.every(Number.isFinite))
      map.setView(view.slice(0, 2), view[2], { animate: false });
    else map.fitBounds(points, { padding: [44, 44], maxZoom: WIDEST_FIT, animate: false });
    map.on("moveend", this.#noteView, this);
  }

  #noteView() {
    const { lat, lng } = this.#map.getCenter();
    note({ map: `${lat.toFixed(4)},${lng.toFixed(4)},${this.#map.getZoom()}` });
  }

  #mark({ id, geometry, properties: one }, isNamed, isWorst) {
    const [known, drawn] = [
      this.#markers.get(id),
      JSON.stringify([geometry, one.standing, one.name, isNamed, isWorst]),
    ];
    if (known?.drawn === drawn) return (known.one = one);
    known?.marker.remove();
    const label = `${one.name}: ${STANDINGS[one.standing]}`;
    const html = h(
      `span.mark.${one.standing}`,
      h("i", SIGNS[one.standing]),
      h(isNamed || isWorst ? "b.named" : "b", isWorst && "Most urgent: ", one.name),
    );
    const marker = L.marker(geometry.coordinates.toReversed(), {
      icon: L.divIcon({ html, className: "", iconSize: [24, 24] }),
      zIndexOffset: 10_000 * (ORDER.length - ORDER.indexOf(one.standing)) + 5000 * isWorst,
      riseOnHover: true,
      riseOffset: 100_000,
    });
    marker
      .bindPopup(() => popupOf(this.#markers.get(id).one, this.#under(id)), {
        maxWidth: 240,
        maxHeight: 260,
      })
      .addTo(this.#map);
    marker.getElement().setAttribute("aria-label", label);
    this.#markers.set(id, { marker, drawn, one });
  }

  /** The other bridges whose marks this one would hide. */
  #under(id) {
    const at = (key) => this.#markers.get(key).point;
    const others = [...this.#markers.keys()].filter(
      (key) => key !== id && at(key).distanceTo(at(id)) < HIDES_PX,
    );
    return others.map((key) => this.#markers.get(key).one);
  }

  #countHidden() {
    for (const known of this.#markers.values())
      known.point = this.#map.project(known.marker.getLatLng());
    const crowds = Map.groupBy(this.#markers.values(), ({ point }) =>
      String(point.divideBy(HIDES_PX).floor()),
    );
    for (const { marker, point } of this.#markers.values()) {
      const cell = point.divideBy(HIDES_PX).floor();
      const near = [-1, 0, 1].flatMap((x) =>
        [-1, 0, 1].flatMap((y) => crowds.get(String(cell.add([x, y]))) ?? []),
      );
      const more = near.filter((other) => other.point.distanceTo(point) < HIDES_PX).length - 1;
      marker.getElement().firstChild.dataset.more = more ? `+${more}` : "";
    }
  }

  async #drawOutlines(group) {
    const [box, zoom] = [this.#map.getBounds().pad(0.3), Math.round(this.#map.getZoom())];
    const query = {
      west: box.getWest(),
      south: box.getSouth(),
      east: box.getEast(),
      north: box.getNorth(),
      zoom,
    };
    const asked = (this.asked = query);
    try {
      const found = await this.watch.get("map/outlines", query);
      if (asked !== this.asked) return;
      group.clearLayers();
      for (const [kind, shape] of Object.entries(SHAPES)) {
        const lines = found[kind].map((line) => line.map((point) => point.toReversed()));
        const style = {
          className: kind,
          pane: "outlines",
          interactive: false,
          fillRule: "nonzero",
        };
        if (lines.length) L[shape](lines, style).addTo(group);
      }
      this.#explain("outlines", null);
    } catch {
      this.#explain("outlines", "The coasts and borders could not be loaded.");
    }
  }

  #explain(about, trouble) {
    this.#troubles.set(about, trouble);
    const left = this.#unplaced.length;
    const unplaced =
      left > 0 &&
      `Not on the map: ${count(left, "bridge")} with no latitude and longitude in the register.`;
    const none = this.#canvas.hidden && !left && "No bridge matches.";
    patch(this.#notes, [unplaced, none, ...this.#troubles.values()].filter(Boolean).join(" "));
  }
}
