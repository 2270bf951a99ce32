// Finds each zone's name a place that is wholly within what shows of that zone.
// The view is painted into a grid as the map paints it, so holes, enclaves and overlaps need no case of their own.

export const LETTER = 6;
const HALF_HEIGHT = 6;
const NOBODY = -1;

/**
 * `zones` are in the order that they are drawn. Each has `names`, the fullest first, and `rings` in pixels from the
 * top left. `taken` are boxes to keep clear, as [left, top, right, bottom]. A zone with no room gets no label.
 */
export function labels(zones, width, height, taken) {
  const grid = { width, height, owners: new Int32Array(width * height).fill(NOBODY) };
  zones.forEach(({ rings }, index) => paint(grid, rings, index));
  for (const [left, top, right, bottom] of taken) {
    for (let y = Math.floor(top); y < bottom; y++) fill(grid, y, left, right, NOBODY);
  }
  const depths = depthsOf(grid);
  const roomy = zones.map(() => []);
  depths.forEach((depth, at) => depth > HALF_HEIGHT && roomy[grid.owners[at]].push(at));
  return zones.flatMap(({ names }, index) => {
    for (const text of names) {
      const at = deepest(roomy[index], depths, Math.ceil((text.length * LETTER) / 2));
      if (at != null) return [{ text, x: (at % width) + 0.5, y: Math.floor(at / width) + 0.5 }];
    }
    return [];
  });
}

// By the even-odd rule. Every cell that an edge touches is nobody's, so that even a hairline is not written over.
function paint(grid, rings, owner) {
  const crossings = new Map();
  const borders = [];
  for (const ring of rings) {
    ring.forEach((point, index) => {
      const [[x0, y0], [x1, y1]] = [point, ring.at(index - 1)].sort((a, b) => a[1] - b[1]);
      const xAt = (y) => (y <= y0 ? x0 : y >= y1 ? x1 : x0 + ((x1 - x0) * (y - y0)) / (y1 - y0));
      for (let y = Math.max(0, Math.floor(y0)); y <= Math.min(grid.height - 1, y1); y++) {
        const ends = y0 === y1 ? [x0, x1] : [xAt(y), xAt(y + 1)];
        borders.push([y, Math.min(...ends), Math.max(...ends)]);
        if (y0 <= y + 0.5 && y + 0.5 < y1) (crossings.get(y) ?? crossings.set(y, []).get(y)).push(xAt(y + 0.5));
      }
    });
  }
  for (const [y, xs] of crossings) {
    xs.sort((a, b) => a - b);
    for (let index = 0; index < xs.length; index += 2) fill(grid, y, xs[index], xs[index + 1], owner);
  }
  for (const [y, left, right] of borders) fill(grid, y, left, right, NOBODY);
}

function fill({ width, height, owners }, y, left, right, owner) {
  const [from, to] = [Math.max(0, Math.floor(left)), Math.min(width, Math.floor(right) + 1)];
  if (y >= 0 && y < height && from < to) owners.fill(owner, y * width + from, y * width + to);
}

// How many king's moves each cell is from a border, a taken box or the edge of the view.
function depthsOf({ width, height, owners }) {
  const inner = (at) => at >= width && at < width * (height - 1) && (at + 1) % width > 1;
  const depths = owners.map((owner, at) => (owner !== NOBODY && inner(at) ? width : 0));
  const sweep = (at, way) => {
    const above = at - way * width;
    depths[at] &&= Math.min(depths[at], 1 + Math.min(depths[at - way], depths[above - 1], depths[above], depths[above + 1]));
  };
  for (let at = 0; at < depths.length; at++) sweep(at, 1);
  for (let at = depths.length - 1; at >= 0; at--) sweep(at, -1);
  return depths;
}

// A label is a row of squares, and has as much room as the tightest of them. Of equals, the middle one is taken.
function deepest(cells, depths, halfWidth) {
  const reach = Math.max(0, halfWidth - HALF_HEIGHT + 1);
  let [most, best] = [HALF_HEIGHT + 1, []];
  for (const at of cells) {
    let room = depths[at];
    for (let step = 1; step <= reach && room >= most; step++) room = Math.min(room, depths[at - step], depths[at + step]);
    if (room > most) [most, best] = [room, []];
    if (room === most) best.push(at);
  }
  return best[best.length >> 1];
}
