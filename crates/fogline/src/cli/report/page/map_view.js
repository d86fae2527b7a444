// Which part of the map is shown, and the gestures that change it. x is to the right and y up.

const PIXELS_A_METRE = { least: 1e-4, most: 400 };

class MapView {
  /** `home` is the box to show until the user moves: least x and y, then greatest, in metres. */
  constructor(surface, home) {
    Object.assign(this, { surface, home, isHome: true, centreX: 0, centreY: 0, scale: 1 });
    this.listen();
  }

  xOf(xM) {
    return (xM - this.centreX) * this.scale + this.surface.width / 2;
  }

  yOf(yM) {
    return (this.centreY - yM) * this.scale + this.surface.height / 2;
  }

  metresAt([x, y]) {
    const { width, height } = this.surface;
    return [this.centreX + (x - width / 2) / this.scale, this.centreY - (y - height / 2) / this.scale];
  }

  /** Before each drawing, as the canvas may have another size. */
  settle() {
    if (!this.isHome) return;
    const [left, bottom, right, top] = this.home, { width, height } = this.surface;
    const scale = 0.92 * Math.min(width / (right - left), height / (top - bottom));
    Object.assign(this, { centreX: (left + right) / 2, centreY: (bottom + top) / 2 });
    this.scale = clamp(scale, PIXELS_A_METRE.least, PIXELS_A_METRE.most);
  }

  reset() {
    this.isHome = true;
    this.surface.redraw();
  }

  pan(right, down) {
    this.centreX -= right / this.scale;
    this.centreY += down / this.scale;
    this.isHome = false;
    this.surface.redraw();
  }

  zoom(factor, about = [this.surface.width / 2, this.surface.height / 2]) {
    const [xM, yM] = this.metresAt(about);
    this.scale = clamp(this.scale * factor, PIXELS_A_METRE.least, PIXELS_A_METRE.most);
    this.pan(about[0] - this.xOf(xM), about[1] - this.yOf(yM));
  }

  listen() {
    const { surface } = this, pressed = new Map();
    const on = (type, listener) => surface.canvas.addEventListener(type, listener, { passive: false });
    // The middle of the first two fingers, and how far apart they are.
    const grip = () => {
      const [a, b = a] = pressed.values();
      return { at: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], spread: Math.hypot(a[0] - b[0], a[1] - b[1]) };
    };
    on("pointerdown", event => {
      if (event.button !== 0) return;
      pressed.set(event.pointerId, surface.pixelOf(event));
      surface.canvas.setPointerCapture(event.pointerId);
    });
    on("pointermove", event => {
      if (!pressed.has(event.pointerId)) return;
      const before = grip();
      pressed.set(event.pointerId, surface.pixelOf(event));
      const after = grip();
      this.pan(after.at[0] - before.at[0], after.at[1] - before.at[1]);
      if (before.spread > 0 && after.spread > 0) this.zoom(after.spread / before.spread, after.at);
    });
    for (const type of ["pointerup", "pointercancel"]) on(type, event => pressed.delete(event.pointerId));
    on("dblclick", event => this.zoom(2, surface.pixelOf(event)));
    on("wheel", event => {
      event.preventDefault();
      this.zoom(wheelZoom(event), surface.pixelOf(event));
    });
    surface.onKeys({
      "+": () => this.zoom(1.5), "=": () => this.zoom(1.5), "-": () => this.zoom(1 / 1.5), "0": () => this.reset(),
      ArrowLeft: () => this.pan(80, 0), ArrowRight: () => this.pan(-80, 0),
      ArrowUp: () => this.pan(0, 80), ArrowDown: () => this.pan(0, -80),
    });
  }
}
