// The span of time and the cursor that the map and all charts share, in seconds from the first scan.

const SHORTEST_SPAN_S = 0.2;

class Timeline extends EventTarget {
  constructor(durationS) {
    super();
    this.durationS = Math.max(durationS, SHORTEST_SPAN_S);
    Object.assign(this, { fromS: 0, toS: this.durationS, cursorS: NaN });
  }

  get spanS() {
    return this.toS - this.fromS;
  }

  get isZoomed() {
    return this.spanS < this.durationS * (1 - 1e-9);
  }

  show(fromS, spanS) {
    spanS = clamp(spanS, SHORTEST_SPAN_S, this.durationS);
    this.fromS = clamp(fromS, 0, this.durationS - spanS);
    this.toS = this.fromS + spanS;
    this.dispatchEvent(new Event("span"));
  }

  showAll() {
    this.show(0, this.durationS);
  }

  zoom(factor, aboutS = this.fromS + this.spanS / 2) {
    const spanS = Math.max(this.spanS / factor, SHORTEST_SPAN_S);
    this.show(aboutS - (aboutS - this.fromS) * spanS / this.spanS, spanS);
  }

  /** By a share of the span. */
  pan(share) {
    this.show(this.fromS + share * this.spanS, this.spanS);
  }

  /** NaN takes the cursor away. */
  pointAt(timeS) {
    if (Object.is(timeS, this.cursorS)) return;
    this.cursorS = timeS;
    this.dispatchEvent(new Event("cursor"));
  }
}
