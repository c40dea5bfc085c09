// The map: rain tiles, gauges, catchments, and what a click selects.

import { request } from "./client.js";
import { byId, html, rem } from "./dom.js";
import { linkRemarks } from "./further.js";
import { Geography } from "./geography.js";
import { gaugeValue, isPassed } from "./layers.js";
import { amount, brief } from "./text.js";
import { change, remember, selected, view } from "./view.js";

const RAIN_OPACITY = 0.88;
const MOST_LABELLED_CATCHMENTS = 12;
const INK = "#1b2733";
const NO_VALUE = "#b9bfc6";

/** @param {string} title @param {string[]} lines */
const tooltip = (title, lines) =>
  html("div", {}, html("strong", {}, title), ...lines.map((line) => html("div", {}, line)));

/** Tiles are fetched, not linked, so that they carry the token. */
class RainTiles extends L.GridLayer {
  /** @param {string} path @param {string} query @param {L.LatLngBounds} bounds */
  constructor(path, query, bounds) {
    super({ pane: "rain", bounds, opacity: 0, keepBuffer: 1, updateWhenZooming: false });
    this.path = path;
    this.query = query;
  }

  /** @param {L.Coords} coords @param {L.DoneCallback} done */
  createTile({ z, x, y }, done) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 256, height: 256 });
    request(`${this.path}/tiles/${z}/${x}/${y}.png?${this.query}`)
      .then(async (response) =>
        canvas.getContext("2d")?.drawImage(await createImageBitmap(await response.blob()), 0, 0),
      )
      .then(
        () => done(undefined, canvas),
        (error) => done(error, canvas),
      );
    return canvas;
  }
}

/** @param {[number, number][]} ring @param {number} lon @param {number} lat */
export function holds(ring, lon, lat) {
  const crossings = ring.slice(1).filter(([x, y], k) => {
    const [fromX, fromY] = ring[k];
    return y > lat !== fromY > lat && lon < x + ((lat - y) / (fromY - y)) * (fromX - x);
  });
  return crossings.length % 2 === 1;
}

export class RainMap {
  /** @param {(error: Error) => void} onError */
  constructor(onError) {
    this.onError = onError;
    this.map = L.map("map", { zoomControl: false, fadeAnimation: false, zoomSnap: 0.05, minZoom: 3, maxZoom: 15 });
    L.control.zoom({ position: "topright" }).addTo(this.map);
    L.control.scale({ position: "bottomright", imperial: false }).addTo(this.map);
    for (const [order, pane] of ["land", "base", "rain", "lines"].entries()) {
      Object.assign(this.map.createPane(pane).style, { zIndex: 210 + order, pointerEvents: "none" });
    }
    this.geography = new Geography(this.map);
    this.edge = L.featureGroup().addTo(this.map);
    this.catchments = L.featureGroup().addTo(this.map);
    this.gauges = L.featureGroup().addTo(this.map);
    this.mark = L.featureGroup().addTo(this.map);
    /** @type {Map<string, L.GeoJSON>} */
    this.outlines = new Map();
    /** @type {[number, number][]} */
    this.ring = [];
    /** @type {RainTiles | null} */
    this.rain = null;
    /** @type {{scene: Scene, legend: Legend | null} | null} */
    this.shown = null;
    this.map.on("zoomend", () => this.drawGauges());
    this.place = "";
    this.map.setView([30, 10], 3);
    this.map.on("click", ({ latlng }) => this.pickCell(latlng));
    this.map.on(
      "keypress",
      ({ originalEvent }) => originalEvent.key === "Enter" && this.pickCell(this.map.getCenter()),
    );
    this.isFitting = false;
    this.map.on("moveend", () => this.ring.length > 0 && !this.isFitting && this.rememberPlace());
    new ResizeObserver(() => this.fit()).observe(byId("map"));
  }

  /** Shows the whole domain, until the forecaster or a link has chosen a place. */
  fit() {
    this.isFitting = true;
    this.map.invalidateSize({ animate: false });
    const besideLegend = { animate: false, paddingTopLeft: L.point(Math.min(10 * rem(), this.map.getSize().x / 8), 0) };
    if (this.ring.length > 0 && !this.followLink()) this.map.fitBounds(this.edge.getBounds(), besideLegend);
    // Or lines are left between pixels, and blur.
    this.map.fire("moveend");
    this.isFitting = false;
  }

  rememberPlace() {
    const { lat, lng } = this.map.getCenter();
    this.place = `${this.map.getZoom()}/${lat.toFixed(3)}/${lng.toFixed(3)}`;
    remember({ map: this.place });
  }

  /** Goes where a link says. */
  followLink() {
    const [zoom, lat, lon] = view.map.split("/").map(Number);
    const isPlace = Number.isFinite(zoom + lat + lon);
    if (isPlace && view.map !== this.place) this.map.setView([lat, lon], zoom, { animate: false });
    return isPlace;
  }

  /** @param {L.LatLng} place */
  pickCell({ lat, lng }) {
    if (holds(this.ring, lng, lat)) change({ select: `cell:${lng.toFixed(4)} ${lat.toFixed(4)}` });
  }

  clear() {
    this.ring = [];
    this.shown = null;
    this.outlines.clear();
    for (const group of [this.edge, this.catchments, this.gauges, this.mark]) group.clearLayers();
    this.replaceRain(null);
  }

  /** @param {[number, number][]} ring @param {GeoJSON.Feature[]} catchments */
  showDomain(ring, catchments) {
    this.clear();
    this.ring = ring;
    const edge = ring.map(([lon, lat]) => L.latLng(lat, lon));
    L.polygon(edge, { color: INK, weight: 1, opacity: 0.55, fill: false, interactive: false }).addTo(this.edge);
    const bounds = this.edge.getBounds();
    this.place = "";
    this.fit();
    const near = bounds.getCenter().toBounds(6e6).extend(bounds.pad(0.5));
    this.geography.draw(near).catch(this.onError);
    for (const feature of catchments) {
      const name = feature.properties?.name;
      const permanent = catchments.length <= MOST_LABELLED_CATCHMENTS;
      const outline = L.geoJSON(feature, { bubblingMouseEvents: false, style: { fillOpacity: 0 } });
      const label = { permanent, sticky: !permanent, className: permanent ? "catchment-name" : "" };
      outline.bindTooltip(html("span", {}, name), { ...label, direction: permanent ? "center" : "top" });
      outline.on("click", ({ latlng }) => {
        const wantsCell = view.select === `catchment:${name}` || selected().kind === "cell";
        if (wantsCell) this.pickCell(latlng);
        else change({ select: `catchment:${name}` });
      });
      this.outlines.set(name, outline);
    }
  }

  /** @param {RainTiles | null} tiles */
  replaceRain(tiles) {
    if (tiles === this.rain) return;
    this.rain?.remove();
    this.rain = tiles?.setOpacity(RAIN_OPACITY) ?? null;
  }

  /** Loads a layer unseen, so that playback never blinks. @param {string} path @param {string} query */
  async loadRain(path, query) {
    if (this.rain?.path === path && this.rain.query === query) return this.rain;
    const tiles = new RainTiles(path, query, this.edge.getBounds());
    await new Promise((resolve, reject) => {
      tiles.on({
        load: resolve,
        tileerror: ({ error }) => (tiles === this.rain ? this.onError(error) : reject(error)),
      });
      if (!tiles.addTo(this.map).isLoading()) resolve(null);
    }).catch((error) => {
      tiles.remove();
      throw error;
    });
    return tiles;
  }

  /** @param {Scene} scene @param {Legend | null} legend */
  showFeatures(scene, legend) {
    this.followLink();
    const rain = new Map(scene.catchments.map((one) => [one.name, one]));
    for (const [name, outline] of this.outlines) {
      const [isOver, isSelected] = [rain.get(name)?.thresholds?.some(isPassed), view.select === `catchment:${name}`];
      const weight = isSelected ? 4 : isOver ? 3 : 1.25;
      outline.setStyle({ color: isOver ? "#e8390e" : INK, weight, opacity: weight > 2 ? 1 : 0.7 });
      if (view.catchments === "off") this.catchments.removeLayer(outline);
      else this.catchments.addLayer(outline);
      if (isOver || isSelected) outline.bringToFront();
      outline.getTooltip()?.getElement()?.classList.toggle("over", Boolean(isOver));
    }
    this.shown = { scene, legend };
    this.drawGauges();
    this.markSelection(scene.gauges);
  }

  hideGauges() {
    this.shown = null;
    this.gauges.clearLayers();
  }

  /** The more are in view, the smaller they are, so that they never hide the rain. */
  drawGauges() {
    if (!this.shown) return;
    const [{ scene, legend }, bounds] = [this.shown, this.map.getBounds()];
    const inView = scene.gauges.filter(({ lat, lon }) => bounds.contains([lat, lon])).length;
    const radius = rem() * Math.min(Math.max(4 / Math.sqrt(inView), 0.13), 0.3);
    this.gauges.clearLayers();
    if (view.gauges === "off") return;
    const colourOf = (/** @type {Gauge | LinkReport} */ site) => {
      const value = gaugeValue(scene.domain, site);
      const own = value === null ? undefined : legend?.classes.findLast(({ from }) => from === null || value >= from);
      return own?.colour ?? NO_VALUE;
    };
    for (const link of scene.links) this.addLink(link, scene.span === scene.domain.step ? colourOf(link) : NO_VALUE);
    for (const gauge of scene.gauges) this.addGauge(gauge, colourOf(gauge), radius);
  }

  /** One that is left out is dashed. @param {LinkReport} link @param {string} colour */
  addLink(link, colour) {
    const path = [L.latLng(link.lat_a, link.lon_a), L.latLng(link.lat_b, link.lon_b)];
    const dashArray = link.used ? undefined : "3 6";
    L.polyline(path, { color: INK, weight: 3.5, opacity: 0.6, dashArray, interactive: false }).addTo(this.gauges);
    const factor = link.factor === null ? "" : `, times ${brief(link.factor)}`;
    const lines = [`${amount(link.value)} mm in this step${factor}`, ...linkRemarks(link)];
    L.polyline(path, { color: colour, weight: 2, dashArray, className: "microwave-link" })
      .bindTooltip(() => tooltip(`Link ${link.link}`, lines), { sticky: true })
      .addTo(this.gauges);
  }

  /** Quality is told by shape as well as colour. @param {Gauge} gauge @param {string} colour @param {number} radius */
  addGauge({ station, lat, lon, value, used, remarks, adjustments }, colour, radius) {
    const style = {
      radius,
      color: INK,
      weight: radius < 2.5 ? 0.4 : 1,
      fillColor: colour,
      fillOpacity: 1,
      className: "gauge",
    };
    const halo = { radius: radius + 1.5, stroke: false, fillColor: "#fff", fillOpacity: 0.85, interactive: false };
    if (radius >= 2.5) L.circleMarker([lat, lon], halo).addTo(this.gauges);
    const symbol = () => html("i", { class: used ? "flagged" : "left-out", style: `--fill: ${colour}` });
    const marker =
      used && remarks.length === 0
        ? L.circleMarker([lat, lon], { ...style, bubblingMouseEvents: false })
        : L.marker([lat, lon], { icon: L.divIcon({ className: "gauge doubtful", html: symbol() }), keyboard: false });
    const lines = [`${amount(value)} mm${used ? "" : ", left out"}`, ...adjustments, ...remarks];
    marker.bindTooltip(() => tooltip(station, lines));
    marker.on("click", () => change({ select: `gauge:${station}` })).addTo(this.gauges);
  }

  /** @param {Gauge[]} gauges */
  markSelection(gauges) {
    const { kind, name } = selected();
    const gauge = gauges.find(({ station }) => kind === "gauge" && station === name);
    const [lon, lat] =
      kind === "cell" ? name.split(" ").map(Number) : [gauge?.lon ?? Number.NaN, gauge?.lat ?? Number.NaN];
    this.mark.clearLayers();
    if (!Number.isFinite(lon + lat)) return;
    const icon = L.divIcon({ className: "mark", iconSize: [24, 24] });
    L.marker([lat, lon], { icon, interactive: false, keyboard: false }).addTo(this.mark);
  }
}
