// The map: rain tiles, gauges, catchments, and what a click selects.

import { request } from "./client.js";
import { byId, html, rem } from "./dom.js";
import { linkRemarks } from "./further.js";
import { Geography } from "./geography.js";
import { gaugeRemarks, gaugeValue } from "./layers.js";
import { gravestPassed, lookOf } from "./severity.js";
import { amount, brief } from "./text.js";
import { change, remember, reveal, selected, view } from "./view.js";

const RAIN_OPACITY = 0.88;
const MOST_LABELLED_CATCHMENTS = 12;
const MANY_CATCHMENTS = 200;
const INK = "#1b2733";
const NO_VALUE = "#b9bfc6";
/** How far from a gauge a finger still picks it. In pixels. */
const REACH = 18;
const FOR_FINGERS = matchMedia("(pointer: coarse), (max-width: 900px)");

/** @param {string} title @param {string[]} lines */
const tooltip = (title, lines) =>
  html("div", {}, html("strong", {}, title), ...lines.map((line) => html("div", {}, line)));

/** Hundreds of shapes would stand between the map and the series. The keyboard has Find, and the cross. @param {L.Layer} layer @param {string} select */
function outOfTabOrder(layer, select) {
  return layer.on("add", ({ target }) => {
    target.getElement()?.setAttribute("tabindex", "-1");
    if (select) target.getElement()?.setAttribute("data-select", select);
  });
}

/** At the newest step the warnings in force, also those that are held. Earlier, the thresholds that were passed. @param {Scene} scene */
function severitiesOf({ domain, product, warnings, catchments }) {
  if (product.time === domain.newest_product)
    return new Map(warnings.map(({ catchment, severity }) => [catchment, severity]));
  return new Map(
    catchments.map(({ name, thresholds }) => [name, gravestPassed(domain.severities, thresholds)?.severity]),
  );
}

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
    this.badges = L.featureGroup().addTo(this.map);
    this.gauges = L.featureGroup().addTo(this.map);
    this.mark = L.featureGroup().addTo(this.map);
    /** @type {Map<string, L.GeoJSON>} */
    this.outlines = new Map();
    /** How each outline is drawn now. @type {Map<string, string>} */
    this.looks = new Map();
    /** @type {[number, number][]} */
    this.ring = [];
    /** @type {RainTiles | null} */
    this.rain = null;
    /** @type {{scene: Scene, legend: Legend | null} | null} */
    this.shown = null;
    this.map.on("zoomend", () => this.drawGauges());
    this.place = "";
    this.map.setView([30, 10], 3);
    this.map.on("click", ({ latlng }) => this.isTapOnGauge(latlng) || this.pickCell(latlng));
    byId("map").addEventListener("keydown", (event) => event.key === "Enter" && this.enter(event.target));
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

  /** The nearest within reach. @param {L.LatLng} place */
  gaugeNear(place) {
    const point = this.map.latLngToContainerPoint(place);
    const distance = (/** @type {Gauge} */ { lat, lon }) =>
      this.map.latLngToContainerPoint([lat, lon]).distanceTo(point);
    const gauges = view.gauges === "off" ? [] : (this.shown?.scene.gauges ?? []);
    return gauges.filter((gauge) => distance(gauge) <= REACH).toSorted((a, b) => distance(a) - distance(b))[0];
  }

  /** Selects it, if so. @param {L.LatLng} place */
  isTapOnGauge(place) {
    const gauge = FOR_FINGERS.matches && this.gaugeNear(place);
    if (gauge) change({ select: `gauge:${gauge.station}` });
    return Boolean(gauge);
  }

  /** Picks what has the focus, or else the cell under the cross. @param {EventTarget | null} target */
  enter(target) {
    const own = target instanceof Element && target.getAttribute("data-select");
    if (own) return reveal({ select: own });
    if (target === byId("map")) this.pickCell(this.map.getCenter());
  }

  /** Brings what is selected to the middle, and a small catchment nearer. */
  showSelected() {
    const { kind, name } = selected();
    const gauge = this.shown?.scene.gauges.find(({ station }) => kind === "gauge" && station === name);
    const bounds = kind === "catchment" ? this.outlines.get(name)?.getBounds() : undefined;
    const place = bounds?.getCenter() ?? (gauge && L.latLng(gauge.lat, gauge.lon));
    if (!place) return;
    this.map.invalidateSize({ animate: false });
    const [least, most] = bounds ? [bounds.pad(4), bounds].map((box) => this.map.getBoundsZoom(box)) : [0, 99];
    this.map.setView(place, Math.min(Math.max(this.map.getZoom(), least), most), { animate: false });
  }

  /** @param {L.LatLng} place */
  pickCell({ lat, lng }) {
    if (holds(this.ring, lng, lat)) change({ select: `cell:${lng.toFixed(4)} ${lat.toFixed(4)}` });
  }

  clear() {
    this.ring = [];
    this.shown = null;
    this.outlines.clear();
    this.looks.clear();
    for (const group of [this.edge, this.catchments, this.badges, this.gauges, this.mark]) group.clearLayers();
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
        if (this.isTapOnGauge(latlng)) return;
        const wantsCell = view.select === `catchment:${name}` || selected().kind === "cell";
        if (wantsCell) this.pickCell(latlng);
        else change({ select: `catchment:${name}` });
      });
      outline.eachLayer((shape) => outOfTabOrder(shape, `catchment:${name}`));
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
    if (!this.followLink() && this.place) {
      // Back has returned to an address without a place.
      this.place = "";
      this.fit();
    }
    this.drawCatchments(scene);
    this.shown = { scene, legend };
    this.drawGauges();
    this.markSelection(scene.gauges);
  }

  /** @param {Scene} scene */
  drawCatchments(scene) {
    const severities = severitiesOf(scene);
    const inFront = [];
    this.badges.clearLayers();
    for (const [name, outline] of this.outlines) {
      const severity = severities.get(name);
      const look = severity ? lookOf(scene.domain.severities, severity) : null;
      const isSelected = view.select === `catchment:${name}`;
      const isShown = view.catchments !== "off" || Boolean(look);
      const style = {
        color: isSelected || !look ? INK : look.colour,
        weight: isSelected
          ? 4.5
          : look
            ? 2.5 + Math.min(look.rank, 2)
            : this.outlines.size > MANY_CATCHMENTS
              ? 0.5
              : 1.25,
        opacity: look || isSelected ? 1 : 0.7,
        fillColor: look?.colour ?? INK,
        fillOpacity: look ? 0.12 : 0,
      };
      if (this.looks.get(name) !== JSON.stringify([style, isShown])) {
        this.looks.set(name, JSON.stringify([style, isShown]));
        outline.setStyle(style);
        if (isShown) this.catchments.addLayer(outline);
        else this.catchments.removeLayer(outline);
      }
      if (look || isSelected)
        inFront.push({ outline, rank: isSelected ? Number.POSITIVE_INFINITY : (look?.rank ?? 0) });
      if (look) this.addBadge(outline, look);
    }
    for (const { outline } of inFront.toSorted((a, b) => a.rank - b.rank)) outline.bringToFront();
  }

  /** Above the name, where there is one. @param {L.GeoJSON} outline @param {ReturnType<typeof lookOf>} look */
  addBadge(outline, { marks, style, rank }) {
    const isNamed = this.outlines.size <= MOST_LABELLED_CATCHMENTS;
    const mark = html("i", { class: "severity", style, "aria-hidden": "true" }, marks);
    const icon = L.divIcon({ className: `warning-mark${isNamed ? " named" : ""}`, html: mark, iconSize: [0, 0] });
    const place = outline.getBounds().getCenter();
    L.marker(place, { icon, interactive: false, keyboard: false, zIndexOffset: 1000 * (rank + 1) }).addTo(this.badges);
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
    const radius = rem() * Math.min(Math.max(4 / Math.sqrt(inView), 0.13), FOR_FINGERS.matches ? 0.45 : 0.3);
    this.gauges.clearLayers();
    if (view.gauges === "off") return;
    const colourOf = (/** @type {Gauge | LinkReport} */ site) => {
      const value = gaugeValue(scene.domain, site);
      const own = value === null ? undefined : legend?.classes.findLast(({ from }) => from === null || value >= from);
      return own?.colour ?? NO_VALUE;
    };
    for (const link of scene.links) this.addLink(link, scene.span === scene.domain.step ? colourOf(link) : NO_VALUE);
    for (const gauge of scene.gauges)
      this.addGauge({ ...gauge, remarks: gaugeRemarks(scene, gauge) }, colourOf(gauge), radius);
  }

  /** One that is left out is dashed. @param {LinkReport} link @param {string} colour */
  addLink(link, colour) {
    const path = [L.latLng(link.lat_a, link.lon_a), L.latLng(link.lat_b, link.lon_b)];
    const dashArray = link.used ? undefined : "3 6";
    L.polyline(path, { color: INK, weight: 3.5, opacity: 0.6, dashArray, interactive: false }).addTo(this.gauges);
    const factor = link.factor === null ? "" : `, times ${brief(link.factor)}`;
    const lines = [`${amount(link.value)} mm in this step${factor}`, ...linkRemarks(link)];
    outOfTabOrder(L.polyline(path, { color: colour, weight: 2, dashArray, className: "microwave-link" }), "")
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
    outOfTabOrder(marker, `gauge:${station}`).bindTooltip(() => tooltip(station, lines));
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
