// How each layer of the map is drawn, in the colour that the context has.

/** Points go straight into pixels: half a million calls to the canvas would take far longer than a frame. */
function paintPoints(context, view, layer) {
  const { x_m, y_m, strengths, cell_m } = layer, { canvas: { width, height }, density } = view.surface;
  if (layer.pixels?.width !== width || layer.pixels.height !== height) {
    layer.sheet = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
    layer.pixels = layer.sheet.createImageData(width, height);
  }
  const bytes = layer.pixels.data, rgb = parseInt(context.fillStyle.slice(1), 16);
  const words = new Uint32Array(bytes.buffer);
  bytes.set([rgb >> 16, rgb >> 8 & 255, rgb & 255, 0]);
  words.fill(words[0]);

  const scale = view.scale * density, left = view.xOf(0) * density, top = view.yOf(0) * density;
  const size = clamp(Math.ceil(cell_m * scale + 0.4), 1, Math.round(5 * density));
  // Where many cells share a pixel each counts for less, or the map would be one blot.
  const cover = clamp(1.6 * cell_m * scale, 0.1, 1), half = size / 2 - 0.5;
  for (let index = 0; index < x_m.length; index++) {
    const x = left + x_m[index] * scale - half, y = top - y_m[index] * scale - half;
    if (!(x >= 0 && y >= 0 && x < width - size && y < height - size)) continue;
    const opacity = cover * (0.2 + 0.8 * strengths[index]), corner = 4 * ((y | 0) * width + (x | 0)) + 3;
    for (let row = 0; row < size; row++) {
      for (let column = 0, at = corner + 4 * width * row; column < size; column++, at += 4) {
        // Larger dots overlap unevenly, and their sum would show stripes.
        bytes[at] = size > 1 ? Math.max(bytes[at], 255 * opacity) : bytes[at] + (255 - bytes[at]) * opacity;
      }
    }
  }
  layer.sheet.putImageData(layer.pixels, 0, 0);
  context.drawImage(layer.sheet.canvas, 0, 0, view.surface.width, view.surface.height);
}

function paintOccupancy(context, view, { origin_m: [xM, yM], cell_m }) {
  const picture = byId("occupancy"), cell = cell_m * view.scale;
  const width = picture.naturalWidth * cell, height = picture.naturalHeight * cell;
  context.imageSmoothingEnabled = cell < 2;
  if (width > 0) context.drawImage(picture, view.xOf(xM), view.yOf(yM) - height, width, height);
}

/** Leaves out what is beyond one edge of the canvas or too fine to see. NaN breaks the line. */
function strokePath(context, view, { x_m, y_m }, lineWidth, first = 0, end = x_m.length) {
  const { width, height } = view.surface;
  const edgesBeyond = (x, y) => (x < -9) | (x > width + 9) << 1 | (y < -9) << 2 | (y > height + 9) << 3;
  let lastX = NaN, lastY = NaN, isDown = false;
  Object.assign(context, { lineWidth, lineJoin: "round", lineCap: "round" });
  context.beginPath();
  for (let index = first; index < end; index++) {
    const x = view.xOf(x_m[index]), y = view.yOf(y_m[index]);
    if (Math.abs(x - lastX) + Math.abs(y - lastY) < 3 && index + 1 < end) continue;
    const isSeen = !Number.isNaN(x + y + lastX + lastY) && !(edgesBeyond(x, y) & edgesBeyond(lastX, lastY));
    if (isSeen && !isDown) context.moveTo(lastX, lastY);
    if (isSeen) context.lineTo(x, y);
    lastX = x, lastY = y, isDown = isSeen;
  }
  context.stroke();
}

/** A pale band, so that it shows under a trajectory that lies on it. */
function paintTruth(context, view, layer) {
  context.globalAlpha = 0.45;
  strokePath(context, view, layer, clamp(4 * view.scale, 4, 7));
  context.globalAlpha = 1;
}

/** A dot for every `stride`-th place, but only one where several would crowd. */
function paintDots(context, view, { x_m, y_m }, radius, stride = 1) {
  const { width, height } = view.surface, taken = new Set(), spacingM = 3.5 * radius / view.scale;
  for (let index = stride - 1; index < x_m.length; index += stride) {
    const x = view.xOf(x_m[index]), y = view.yOf(y_m[index]);
    const cell = Math.floor(x_m[index] / spacingM) * 65536 + Math.floor(y_m[index] / spacingM);
    if (!(x > -radius && y > -radius && x < width + radius && y < height + radius) || taken.has(cell)) continue;
    taken.add(cell);
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  }
}

/** The places come in pairs: where the loop goes from, and to. */
function paintLoops(context, view, layer) {
  const { x_m, y_m } = layer;
  context.lineWidth = 1;
  context.beginPath();
  for (let from = 0; from < x_m.length; from += 2) {
    if (Math.hypot(x_m[from + 1] - x_m[from], y_m[from + 1] - y_m[from]) * view.scale < 3) continue;
    context.moveTo(view.xOf(x_m[from]), view.yOf(y_m[from]));
    context.lineTo(view.xOf(x_m[from + 1]), view.yOf(y_m[from + 1]));
  }
  context.stroke();
  paintDots(context, view, layer, clamp(3 * view.scale, 1.5, 3.5), 2);
}

function paintEnds(context, view, { x_m, y_m }) {
  const isPlaced = xM => !Number.isNaN(xM), [ink, card] = ["ink", "card"].map(themeColour);
  Object.assign(context, { font: "600 12px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
  for (const [name, index, rise] of [["end", x_m.findLastIndex(isPlaced), 21], ["start", x_m.findIndex(isPlaced), -12]]) {
    const x = view.xOf(x_m[index]), y = view.yOf(y_m[index]);
    context.beginPath();
    if (name === "start") context.arc(x, y, 5, 0, 2 * Math.PI); else context.rect(x - 4.5, y - 4.5, 9, 9);
    Object.assign(context, { fillStyle: ink, strokeStyle: card, lineWidth: 4 });
    context.stroke();
    context.strokeText(name, x, y + rise);
    context.fill();
    context.fillText(name, x, y + rise);
  }
}

/** By the layers' ids, which also name their colours, from the lowest to the highest. */
const LAYER_PAINTERS = {
  occupancy: paintOccupancy,
  points: paintPoints,
  keyframes: (context, view, layer) => paintDots(context, view, layer, 2.5),
  truth: paintTruth,
  odometry: (context, view, layer) => strokePath(context, view, layer, 1.5),
  trajectory: (context, view, layer) => strokePath(context, view, layer, 2),
  kept: paintLoops,
  rejected: paintLoops,
};
