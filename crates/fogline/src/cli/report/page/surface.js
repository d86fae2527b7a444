// What the map and the charts share: a canvas that follows its size and the theme, round numbers, and legends.

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const themeColour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

class Surface {
  /** `paint` draws in CSS pixels on a cleared canvas, at most once a frame. */
  constructor(canvas, paint) {
    Object.assign(this, { canvas, paint, context: canvas.getContext("2d"), width: 0, height: 0, isDue: false });
    new ResizeObserver(() => this.draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
  }

  redraw() {
    if (!this.isDue) requestAnimationFrame(() => this.draw());
    this.isDue = true;
  }

  draw() {
    const { canvas, context } = this;
    Object.assign(this, { isDue: false, width: canvas.clientWidth, height: canvas.clientHeight });
    if (!this.width || !this.height) return;
    this.density = clamp(devicePixelRatio, 1, 2);
    const [width, height] = [this.width, this.height].map(side => Math.round(side * this.density));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.setTransform(this.density, 0, 0, this.density, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.font = "11px system-ui, sans-serif";
    context.save();
    this.paint(context);
    context.restore();
  }

  pixelOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  /** `actions` are by key. The browser keeps its own shortcuts. */
  onKeys(actions) {
    this.canvas.addEventListener("keydown", event => {
      if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    });
  }
}

/** By how much a turn of the wheel magnifies. A touchpad's pinch comes as small turns with the control key. */
function wheelZoom(event) {
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  return Math.exp(clamp(-pixels * (event.ctrlKey ? 0.01 : 0.003), -0.5, 0.5));
}

/** The least of 1, 2 and 5 times a power of ten that is `atLeast` or more. */
function roundStep(atLeast) {
  const power = 10 ** Math.floor(Math.log10(atLeast));
  return power * ([1, 2, 5].find(factor => factor * power >= atLeast) ?? 10);
}

function multiplesBetween(low, high, step) {
  const first = Math.ceil(low / step), count = clamp(Math.floor(high / step) - first + 1, 0, 200);
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

/** With as many decimals as `step` needs. */
function numberText(value, step) {
  const text = value.toFixed(clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 8));
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

/** Adds a tick box that sets `item.shown`, and returns its label. */
function addToggle(legend, item, colour, changed) {
  const label = document.createElement("label"), box = document.createElement("input");
  Object.assign(box, { type: "checkbox", name: item.name, checked: item.shown, autocomplete: "off" });
  box.style.setProperty("--own", `var(--${colour})`);
  box.addEventListener("change", () => {
    item.shown = box.checked;
    changed();
  });
  label.append(box, item.name);
  return legend.appendChild(label);
}
