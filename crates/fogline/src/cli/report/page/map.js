// The map: its layers, its scale, and the vehicle's place at the cursor's time.

class DriveMap {
  constructor(layers, timeline) {
    Object.assign(this, { timeline, layers: layers.map(unpacked) });
    // A drive that was never found in a saved map has only its odometry.
    this.path = this.layer("trajectory") ?? this.layer("odometry");
    this.surface = new Surface(byId("map-canvas"), context => this.paint(context));
    this.view = new MapView(this.surface, this.home());
    const redraw = () => this.surface.redraw();
    for (const layer of this.layers) addToggle(byId("layers"), layer, layer.id, redraw);
    byId("occupancy")?.addEventListener("load", redraw);
    timeline.addEventListener("span", redraw);
    timeline.addEventListener("cursor", () => this.placeVehicle());
    this.listen();
  }

  layer(id) {
    return this.layers.find(own => own.id === id);
  }

  /** The box about the whole path and most of the points: least x and y, then greatest. */
  home() {
    const span = axis => {
      const all = this.layer("points")?.[axis] ?? new Float64Array(), stride = Math.ceil(all.length / 5000);
      const sorted = all.filter((value, index) => index % stride === 0 && !Number.isNaN(value)).sort();
      const inner = sorted.subarray(0.015 * sorted.length, 0.985 * sorted.length);
      const [low, high] = boundsOf([inner, this.path?.[axis] ?? [], this.layer("keyframes")?.[axis] ?? []]);
      return low <= high ? [low - 2, high + 2] : [-10, 10];
    };
    const [[left, right], [bottom, top]] = ["x_m", "y_m"].map(span);
    return [left, bottom, right, top];
  }

  listen() {
    const { view, surface, timeline } = this;
    byId("zoom-in").addEventListener("click", () => view.zoom(2));
    byId("zoom-out").addEventListener("click", () => view.zoom(0.5));
    byId("reset").addEventListener("click", () => view.reset());
    const fillWindow = fills => byId("map").classList.toggle("fills-window", fills);
    byId("fill-window").addEventListener("click", () => fillWindow());
    addEventListener("keydown", event => event.key === "Escape" && fillWindow(false));
    fillWindow(location.hash === "#map");

    surface.canvas.addEventListener("pointermove", event => {
      const [xM, yM] = view.metresAt(surface.pixelOf(event)), stepM = 1 / view.scale;
      byId("place").textContent = `x ${numberText(xM, stepM)} m, y ${numberText(yM, stepM)} m`;
      timeline.pointAt(event.buttons ? NaN : this.timeNear(xM, yM, 14 * stepM));
    });
    surface.canvas.addEventListener("pointerleave", () => {
      byId("place").textContent = "";
      timeline.pointAt(NaN);
    });
  }

  /** When, within the charts' span, the vehicle came nearest to a place; NaN if never within reach. */
  timeNear(xM, yM, reachM) {
    const { x_m, y_m, times_s = [] } = this.path ?? {}, { fromS, toS } = this.timeline;
    let least = reachM ** 2, timeS = NaN;
    for (let index = firstFrom(times_s, fromS); times_s[index] <= toS; index++) {
      const squared = (x_m[index] - xM) ** 2 + (y_m[index] - yM) ** 2;
      if (squared < least) least = squared, timeS = times_s[index];
    }
    return timeS;
  }

  paint(context) {
    const { view, path, timeline } = this;
    view.settle();
    this.paintScale(context);
    for (const [id, paintLayer] of Object.entries(LAYER_PAINTERS)) {
      context.strokeStyle = context.fillStyle = themeColour(id);
      if (this.layer(id)?.shown) paintLayer(context, view, this.layer(id));
    }
    if (path && timeline.isZoomed) this.paintStretch(context);
    if (path?.shown) paintEnds(context, view, path);
    this.placeVehicle();
  }

  /** What was driven in the charts' span of time. */
  paintStretch(context) {
    const { view, path, timeline } = this;
    const [first, last] = [timeline.fromS, timeline.toS].map(timeS => nearestIndex(path.times_s, timeS));
    Object.assign(context, { strokeStyle: themeColour("stretch"), globalAlpha: 0.45 });
    strokePath(context, view, path, 14, first, last + 1);
    context.globalAlpha = 1;
  }

  /** The bar, and a grid of squares as wide as the bar. */
  paintScale(context) {
    const { view, surface: { width, height } } = this, stepM = roundStep(70 / view.scale);
    const [left, top] = view.metresAt([0, 0]), [right, bottom] = view.metresAt([width, height]);
    context.fillStyle = themeColour("grid");
    for (const xM of multiplesBetween(left, right, stepM)) context.fillRect(Math.floor(view.xOf(xM)), 0, 1, height);
    for (const yM of multiplesBetween(bottom, top, stepM)) context.fillRect(0, Math.floor(view.yOf(yM)), width, 1);
    byId("scale").style.width = `${stepM * view.scale}px`;
    byId("scale").textContent = stepM < 1000 ? `${numberText(stepM, stepM)} m` : `${stepM / 1000} km`;
  }

  placeVehicle() {
    const { path, view, timeline: { cursorS } } = this, mark = byId("vehicle");
    const index = path && cursorS >= 0 ? nearestIndex(path.times_s, cursorS) : -1;
    mark.hidden = index < 0 || Number.isNaN(path.x_m[index]);
    if (mark.hidden) return;
    Object.assign(mark.style, { left: `${view.xOf(path.x_m[index])}px`, top: `${view.yOf(path.y_m[index])}px` });
  }
}
