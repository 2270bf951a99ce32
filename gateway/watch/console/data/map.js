// A position and its uncertainty over the zones' boundaries. There are no tiles: nothing is fetched elsewhere.

import { request, url } from "./api.js";
import { h, svg } from "./dom.js";
import { labels, LETTER } from "./labels.js";
import { button } from "./parts.js";
import { distance } from "./words.js";

const [WIDTH, HEIGHT] = [360, 220];
const CROSS = [WIDTH / 2 - 10, HEIGHT / 2 - 10, WIDTH / 2 + 10, HEIGHT / 2 + 10];
const RULER = [0, HEIGHT - 26, WIDTH / 4 + 12, HEIGHT];
const METRES_PER_DEGREE = 111_320;

export function locationMap(redraw) {
  let features = null;
  let projected = {};
  let zoom = 0;

  async function load() {
    features = [];
    ({ features } = await request("GET", url`boundaries`).catch(() => ({ features: [] })));
    projected = {};
    redraw();
  }

  function zoomBy(steps) {
    zoom += steps;
    redraw();
  }

  return {
    controls: () =>
      h(
        "div.buttons",
        button("−", () => zoomBy(-1), { "aria-label": "Zoom out", usable: zoom > -6 }),
        button("+", () => zoomBy(1), { "aria-label": "Zoom in", usable: zoom < 8 }),
      ),
    draw(place, esn) {
      if (!features) load();
      const centre = `${place.lat} ${place.lon}`;
      if (projected.centre !== centre) projected = { centre, zones: features.map((each) => project(each, place)) };
      const radius = place.uncertainty_m ?? 0;
      const scale = fittingScale(projected.zones, esn, radius) * 2.5 ** zoom;
      if (projected.scale !== scale) Object.assign(projected, { scale, names: names(projected.zones, scale) });
      return picture(projected, esn, radius);
    },
  };
}

// To metres east and south of the caller, which is true enough across a county.
function project({ geometry, properties }, { lat, lon }) {
  const squeeze = Math.cos((lat * Math.PI) / 180);
  const metres = ([x, y]) => [(x - lon) * squeeze * METRES_PER_DEGREE, (lat - y) * METRES_PER_DEGREE];
  const polygons = geometry.type === "Polygon" ? [geometry.coordinates] : geometry.coordinates;
  const rings = polygons.flat().map((ring) => ring.map((point) => metres(point).map(Math.round)));
  const path = rings.map((ring) => `M${ring.join(" ")}z`).join("");
  const [west, east, north, south] = [0, 1].flatMap((axis) =>
    [Math.min, Math.max].map((pick) => rings.flat().map((point) => point[axis]).reduce((a, b) => pick(a, b))),
  );
  return { ...properties, rings, path, west, east, north, south };
}

// Pixels to the metre that show the whole circle, and the call's zone.
function fittingScale(zones, esn, radius) {
  const own = zones.filter((zone) => zone.esn === esn);
  const shown = own.length > 0 ? own : zones;
  const reach = (...sides) => Math.max(2 * radius, 50, ...shown.flatMap((zone) => sides.map((side) => Math.abs(zone[side]))));
  return 0.46 * Math.min(WIDTH / reach("west", "east"), HEIGHT / reach("north", "south"));
}

function picture({ zones, names, scale }, esn, radius) {
  const outline = (zone) =>
    svg(`path.zone.${zone.esn === esn ? "own" : ""}`, { d: zone.path }, svg("title", zone.esn ? `ESN ${zone.esn} ${zone.name ?? ""}` : zone.name));
  const viewBox = `${-WIDTH / 2} ${-HEIGHT / 2} ${WIDTH} ${HEIGHT}`;
  return svg(
    "svg.map",
    { viewBox, role: "img", "aria-label": "The caller's position among the zones" },
    svg("g", { transform: `scale(${scale})` }, zones.map(outline)),
    svg("circle.uncertainty", { r: radius * scale }),
    names.map(label),
    svg("path.cross", { d: "M-9 0h6M3 0h6M0 -9v6M0 3v6" }),
    ruler(scale),
    zones.length === 0 && svg("text.corner", { x: WIDTH / 2 - 10, y: HEIGHT / 2 - 10 }, "no boundaries are loaded"),
  );
}

function names(zones, scale) {
  const inView = zones.filter(({ west, east, north, south }) =>
    Math.max(west, -east) * scale < WIDTH / 2 && Math.max(north, -south) * scale < HEIGHT / 2,
  );
  const shapes = inView.map(({ esn, name, rings }) => ({
    names: (esn ? [`ESN ${esn}`, esn] : [name]).filter(Boolean),
    rings: rings.map((ring) => ring.map(([x, y]) => [x * scale + WIDTH / 2, y * scale + HEIGHT / 2])),
  }));
  return labels(shapes, WIDTH, HEIGHT, [CROSS, RULER]);
}

// Its length is stated, so that it keeps to its place in any font.
function label({ text, x, y }) {
  const size = { textLength: text.length * LETTER, lengthAdjust: "spacingAndGlyphs" };
  return svg("text.name", { x: x - WIDTH / 2, y: y - HEIGHT / 2, ...size }, text);
}

function ruler(scale) {
  const longest = WIDTH / 4 / scale;
  const unit = 10 ** Math.floor(Math.log10(longest));
  const metres = [5, 2, 1].map((each) => each * unit).find((each) => each <= longest);
  const [x, y] = [10 - WIDTH / 2, HEIGHT / 2 - 10];
  return [
    svg("path.ruler", { d: `M${x} ${y - 4}v4h${metres * scale}v-4` }),
    svg("text", { x: x + (metres * scale) / 2, y: y - 5 }, metres < 1 ? `${metres.toFixed(2)} m` : distance(metres)),
  ];
}
