// The built-in map: coasts, borders, rivers and towns, or a base map where one is set.

import { get, request } from "./client.js";
import { html, rem } from "./dom.js";

const MOST_TOWNS = 22;
const CREDIT = '<a href="assets/vendor/licences.txt">Leaflet · Natural Earth · GeoNames</a>';

/** @typedef {{units: number, towns: [string, number, number][]} & Record<"land" | "borders" | "lakes" | "rivers", number[][]>} Atlas */

/** @returns {Promise<Atlas>} */
async function load() {
  const { body } = await request("assets/vendor/geography.json.gz");
  return new Response(body?.pipeThrough(new DecompressionStream("gzip"))).json();
}

/** @param {number[][]} lines @param {number} units @param {L.LatLngBounds} near */
function decode(lines, units, near) {
  /** @param {number[]} steps */
  const points = (steps) => {
    let [x, y] = [0, 0];
    return Array.from({ length: steps.length / 2 }, (_, k) => {
      [x, y] = [x + steps[2 * k], y + steps[2 * k + 1]];
      return L.latLng(y / units, x / units);
    });
  };
  // A line that crosses the antimeridian runs on past it, and may be needed a turn away.
  return lines.map(points).flatMap((line) => {
    const box = L.latLngBounds(line);
    /** @param {L.LatLng} point @param {number} turn */
    const turned = ({ lat, lng }, turn) => L.latLng(lat, lng + turn);
    return [-360, 0, 360]
      .filter((turn) =>
        near.intersects(L.latLngBounds(turned(box.getSouthWest(), turn), turned(box.getNorthEast(), turn))),
      )
      .map((turn) => line.map((point) => turned(point, turn)));
  });
}

export class Geography {
  /** @param {L.Map} map */
  constructor(map) {
    this.map = map;
    this.shapes = L.layerGroup().addTo(map);
    this.labels = L.layerGroup().addTo(map);
    this.renderers = { land: L.canvas({ pane: "land" }), lines: L.canvas({ pane: "lines" }) };
    /** @type {Promise<Atlas> | undefined} */
    this.atlas = undefined;
    /** @type {Atlas["towns"]} */
    this.towns = [];
    map.attributionControl.setPrefix(CREDIT);
    map.on("moveend", () => this.labelTowns());
  }

  /** The built-in land stays beneath it, for when it cannot be reached. */
  async addBaseMap() {
    /** @type {{url: string, credit: string} | null} */
    const base = await get("v1/basemap");
    if (!base) return;
    L.tileLayer(base.url, { pane: "base", attribution: html("span", {}, base.credit).innerHTML }).addTo(this.map);
  }

  /** @param {L.LatLngBounds} near */
  async draw(near) {
    this.atlas ??= load();
    const atlas = await this.atlas;
    const [land, lakes, rivers, borders] = [atlas.land, atlas.lakes, atlas.rivers, atlas.borders].map((lines) =>
      decode(lines, atlas.units, near),
    );
    const ground = { renderer: this.renderers.land, stroke: false, fillOpacity: 1, interactive: false };
    const line = { renderer: this.renderers.lines, interactive: false, weight: 1 };
    this.shapes.clearLayers();
    for (const shape of [
      L.polygon(land, { ...ground, fillColor: "#ecebe4" }),
      L.polygon(lakes, { ...ground, fillColor: "#cbd8e0" }),
      L.polyline(rivers, { ...line, color: "#3f7ba3", opacity: 0.6, weight: 1.25 }),
      L.polyline(land, { ...line, color: "#55626e", opacity: 0.8 }),
      L.polyline(borders, { ...line, color: "#55505e", opacity: 0.7, dashArray: "5 3" }),
    ]) {
      shape.addTo(this.shapes);
    }
    this.towns = atlas.towns;
    this.labelTowns();
  }

  /** The largest towns in view that leave each other room. */
  labelTowns() {
    const [bounds, room] = [this.map.getBounds().pad(-0.03), rem()];
    /** @type {L.Point[]} */
    const taken = [];
    this.labels.clearLayers();
    for (const [name, lon, lat] of this.towns) {
      if (taken.length === MOST_TOWNS || !bounds.contains([lat, lon])) continue;
      const at = this.map.latLngToContainerPoint([lat, lon]);
      if (at.x + 0.55 * room * name.length > this.map.getSize().x) continue;
      if (taken.some(({ x, y }) => Math.abs(x - at.x) < 8 * room && Math.abs(y - at.y) < 3 * room)) continue;
      taken.push(at);
      const icon = L.divIcon({ className: "town", html: html("span", {}, name), iconSize: [4, 4] });
      L.marker([lat, lon], { icon, pane: "lines", interactive: false, keyboard: false }).addTo(this.labels);
    }
  }
}
