// One chart of values over time.

const CHART_MARGINS = { left: 48, right: 6, top: 6, bottom: 18 };

class Chart {
  constructor(figure, series, timeline) {
    this.series = series.map(own => ({ ...unpacked(own), shown: true }));
    Object.assign(this, { timeline, resolution: series[0].values.step });
    [this.cursor, this.selection] = [".cursor", ".selection"].map(name => figure.querySelector(name));
    this.surface = new Surface(figure.querySelector("canvas"), context => this.paint(context));
    for (const own of this.series) {
      const label = addToggle(figure.querySelector(".legend"), own, `series-${own.colour}`, () => this.surface.redraw());
      own.readout = label.appendChild(document.createElement("output"));
      own.readout.setAttribute("aria-live", "off");
    }
    timeline.addEventListener("span", () => this.surface.redraw());
    timeline.addEventListener("cursor", () => this.placeCursor());
    this.listen();
  }

  get plotWidth() {
    return Math.max(this.surface.width - CHART_MARGINS.left - CHART_MARGINS.right, 1);
  }

  xOf(timeS) {
    return CHART_MARGINS.left + (timeS - this.timeline.fromS) / this.timeline.spanS * this.plotWidth;
  }

  timeOf(event) {
    const share = (this.surface.pixelOf(event)[0] - CHART_MARGINS.left) / this.plotWidth;
    return this.timeline.fromS + clamp(share, 0, 1) * this.timeline.spanS;
  }

  listen() {
    const { timeline, selection, surface: { canvas } } = this;
    let dragFromS = NaN;
    const on = (type, listener) => canvas.addEventListener(type, listener, { passive: false });
    const dragged = event => [dragFromS, this.timeOf(event)].sort((a, b) => a - b);
    const endDrag = () => {
      dragFromS = NaN;
      selection.hidden = true;
    };
    on("pointerdown", event => {
      if (event.button !== 0) return;
      dragFromS = this.timeOf(event);
      timeline.pointAt(dragFromS);
      canvas.setPointerCapture(event.pointerId);
    });
    on("pointermove", event => {
      timeline.pointAt(this.timeOf(event));
      if (Number.isNaN(dragFromS)) return;
      const [left, right] = dragged(event).map(timeS => this.xOf(timeS));
      Object.assign(selection.style, { left: `${left}px`, width: `${right - left}px` });
      selection.hidden = false;
    });
    on("pointerup", event => {
      const [fromS, toS] = dragged(event);
      if (this.xOf(toS) - this.xOf(fromS) > 5) timeline.show(fromS, toS - fromS);
      endDrag();
    });
    on("pointercancel", endDrag);
    on("pointerleave", event => event.pointerType === "mouse" && timeline.pointAt(NaN));
    on("dblclick", () => timeline.showAll());
    // The plain wheel is left to scroll the page.
    on("wheel", event => {
      const sideways = event.shiftKey ? event.deltaX + event.deltaY : event.deltaX;
      if (event.ctrlKey || event.metaKey) timeline.zoom(wheelZoom(event), this.timeOf(event));
      else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) timeline.pan(sideways / this.plotWidth);
      else return;
      event.preventDefault();
    });
    this.surface.onKeys({
      "+": () => timeline.zoom(2), "=": () => timeline.zoom(2), "-": () => timeline.zoom(0.5), "0": () => timeline.showAll(),
      ArrowLeft: () => timeline.pan(-0.2), ArrowRight: () => timeline.pan(0.2),
    });
  }

  /** The indices within the span of time, and one more on each side. */
  visible({ times_s }) {
    const { fromS, toS } = this.timeline;
    return [Math.max(firstFrom(times_s, fromS) - 1, 0), Math.min(firstFrom(times_s, toS) + 1, times_s.length)];
  }

  valueRange(series) {
    const [low, high] = boundsOf(series.map(own => own.values.subarray(...this.visible(own))));
    if (low > high) return [0, 1];
    const padding = Math.max(0.04 * (high - low), 2 * this.resolution);
    return [low < 0 ? low - padding : Math.max(low - padding, 0), high + padding];
  }

  paint(context) {
    const shown = this.series.filter(own => own.shown), [low, high] = this.valueRange(shown);
    const { left, top } = CHART_MARGINS, bottom = this.surface.height - CHART_MARGINS.bottom;
    const yOf = value => bottom - (value - low) / (high - low) * (bottom - top);
    this.valueStep = Math.max(roundStep((high - low) / 5), this.resolution);
    this.paintAxes(context, multiplesBetween(low, high, this.valueStep), yOf, bottom);
    context.beginPath();
    context.rect(left, 0, this.plotWidth, bottom + 1);
    context.clip();
    for (const own of shown.reverse()) this.paintSeries(context, own, yOf);
    this.placeCursor();
  }

  paintAxes(context, values, yOf, bottom) {
    const { left, top } = CHART_MARGINS, { fromS, toS, spanS } = this.timeline;
    const stepS = roundStep(spanS * 60 / this.plotWidth), times = multiplesBetween(fromS, toS, stepS);
    context.fillStyle = themeColour("grid");
    for (const value of values) context.fillRect(left, Math.floor(yOf(value)), this.plotWidth, 1);
    for (const timeS of times) context.fillRect(Math.floor(this.xOf(timeS)), top, 1, bottom - top);
    Object.assign(context, { fillStyle: themeColour("soft"), textAlign: "right", textBaseline: "middle" });
    for (const value of values) context.fillText(numberText(value, this.valueStep), left - 6, yOf(value), left - 6);
    context.textAlign = "center";
    for (const timeS of times.filter(own => this.xOf(own) < this.surface.width - 20)) {
      context.fillText(`${numberText(timeS, stepS)} s`, this.xOf(timeS), bottom + 11);
    }
  }

  /** Where values crowd, a bar from the least to the greatest in each pixel is far quicker than a line through all. */
  paintSeries(context, series, yOf) {
    const { times_s, values, colour } = series, [first, end] = this.visible(series);
    context.strokeStyle = context.fillStyle = themeColour(`series-${colour}`);
    if (end - first > 5 * this.plotWidth) {
      context.globalAlpha = 0.8;
      for (let index = first; index < end;) {
        const column = Math.floor(this.xOf(times_s[index])), before = values[index - 1];
        let [low, high] = Number.isFinite(before) ? [before, before] : [Infinity, -Infinity];
        do {
          if (values[index] < low) low = values[index];
          if (values[index] > high) high = values[index];
        } while (++index < end && this.xOf(times_s[index]) < column + 1);
        if (low <= high) context.fillRect(column, yOf(high) - 0.6, 1, yOf(low) - yOf(high) + 1.2);
      }
      context.globalAlpha = 1;
      return;
    }
    Object.assign(context, { lineWidth: end - first > this.plotWidth ? 1 : 1.4, lineJoin: "bevel", lineCap: "square" });
    context.beginPath();
    for (let index = first; index < end; index++) {
      const x = this.xOf(times_s[index]), y = yOf(values[index]);
      // A value between two gaps shows as a dot.
      if (index === first || Number.isNaN(values[index - 1])) context.moveTo(x - 0.5, y);
      context.lineTo(x, y);
    }
    context.stroke();
  }

  placeCursor() {
    const { cursorS, fromS, toS } = this.timeline;
    this.cursor.hidden = !(cursorS >= fromS && cursorS <= toS);
    this.cursor.style.left = `${this.xOf(cursorS)}px`;
    for (const { times_s, values, readout } of this.series) {
      const value = this.cursor.hidden ? NaN : values[nearestIndex(times_s, cursorS)];
      readout.textContent = Number.isNaN(value) ? "" : numberText(value, Math.max(this.valueStep / 100, this.resolution));
    }
  }
}
