// The large views, on plain 2D canvases, and what picking a bundle does to them.

const turned = (a, b, angle) => a.map((value, i) => value * Math.cos(angle) + b[i] * Math.sin(angle));
const DECIMALS = Math.max(0, -Math.floor(Math.log10((DRAWING.step * Math.max(...DRAWING.extent)) / 200)));
const inMm = (value) => value.toFixed(DECIMALS).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
const checked = (id) => document.getElementById(id)?.checked;
const DENSITY = 2; // pixels of the raster to one of the page, which smooths the lines
const MARGIN = 22; // pixels, for the letters
const DOUBLE_CLICK = 600; // milliseconds, a little more than systems allow by default
const SLAB = 0.025 * Math.max(...DRAWING.extent); // to either side of a slice: 4 mm in a human brain

class View {
  constructor(parent, home) {
    Object.assign(this, home, { home, canvas: parent.appendChild(document.createElement("canvas")) });
    this.pen = this.canvas.getContext("2d", { willReadFrequently: true }); // keeps it off the GPU
    new ResizeObserver(() => this.update()).observe(this.canvas);
    document.addEventListener("volume", () => this.update());
    this.canvas.onpointerdown = (event) => {
      this.dragged = 0;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (this.canvas.hasPointerCapture(event.pointerId)) this.turn(event.movementX, event.movementY);
    };
    this.canvas.ondblclick = () => this.reset();
  }

  reset() {
    Object.assign(this, this.home).update();
  }

  // With a `focus` there is a slice through it. If it `cuts`, what lies behind it is fainter.
  show(picture, { frame = WHOLE, focus, cuts, mirror } = {}) {
    Object.assign(this, { picture, frame, focus, cuts, mirror }).update();
  }

  turn(dx, dy) {
    if ((this.dragged += Math.abs(dx) + Math.abs(dy)) < 4) return;
    this.right = turned(this.right, cross(this.right, this.up), dx / 120);
    this.up = turned(this.up, cross(this.right, this.up), -dy / 120);
    this.title = "turned";
    this.update();
  }

  update() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.draw();
    });
  }

  draw(width = this.canvas.clientWidth, height = this.canvas.clientHeight) {
    const { canvas, picture, frame } = Object.assign(this, { width, height });
    if (!picture || Math.min(width, height) <= 2 * MARGIN) return;
    const [x, y, z] = frame.extent; // one scale serves all three views
    this.scale = Math.min((width - 2 * MARGIN) / Math.max(x, y), (height - 2 * MARGIN) / Math.max(y, z));
    Object.assign(canvas, { width: DENSITY * width, height: DENSITY * height });
    const camera = (this.camera = new Camera(canvas.width, canvas.height, this, frame.centre, DENSITY * this.scale));
    camera.backdrop(this.focus, this.cuts ? 0.85 : 0.55);
    const { raster } = camera, slice = volume && this.cuts && raster.pixels.slice();
    const depth = slice && camera.project(this.focus)[2], slab = SLAB * camera.scale;
    if (slice && checked("slab")) Object.assign(raster, { far: depth - slab, near: depth + slab });
    // Seen from the side, the bundle of the other hemisphere would hide this one.
    if (this.mirror && Math.abs(camera.axes[2][0]) < 0.8) camera.lines(this.mirror);
    camera.lines(picture);
    if (slice) raster.fade(depth - slab, slice);
    this.pen.putImageData(raster.image, 0, 0);
    this.pen.scale(DENSITY, DENSITY);
    this.annotate();
  }

  annotate() {
    const { pen, width, height } = this, ink = DRAWING.colors.ink;
    Object.assign(pen, { font: "bold 13px sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: ink });
    ["LR", "PA", "IS"].forEach((letters, axis) => {
      const [x, y] = [this.right[axis], this.up[axis]], reach = Math.max(Math.abs(x), Math.abs(y));
      if (reach < 0.4) return; // the axis points at the reader
      [-1, 1].forEach((sign, end) => {
        const [across, upward] = [(sign * x) / reach, (sign * y) / reach];
        pen.fillText(letters[end], width / 2 + across * (width / 2 - 12), height / 2 - upward * (height / 2 - 12));
      });
    });
    this.markNodes();
    const pixelsPerMm = this.scale / DRAWING.step, most = width / 5 / pixelsPerMm;
    const mm = [5, 2, 1].map((m) => m * 10 ** Math.floor(Math.log10(most))).find((m) => m <= most);
    Object.assign(pen, { font: "11px sans-serif", textAlign: "left", fillStyle: ink });
    pen.fillText(this.title, 10, 13);
    pen.fillText(`${Number(mm.toPrecision(1))} mm`, 10, height - 21);
    pen.fillRect(10, height - 12, mm * pixelsPerMm, 2);
  }

  // A disc with the number of each node that has room.
  markNodes() {
    const { pen } = this, placed = [];
    pen.font = "bold 10px sans-serif";
    for (const [node, point] of this.cuts && !checked("nodes") ? [] : this.picture.marks) {
      const [x, y] = this.camera.project(point).map((value) => value / DENSITY);
      if (placed.some(([u, v]) => Math.hypot(x - u, y - v) < 24)) continue;
      placed.push([x, y]);
      pen.beginPath();
      pen.arc(x, y, 8, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: "white" }).fill();
      Object.assign(pen, { fillStyle: "black" }).fillText(node, x, y + 1);
    }
  }
}

const views = {};
for (const element of document.querySelectorAll("[data-picture]")) {
  const name = element.dataset.picture, focus = name === "brain" ? WHOLE.centre : undefined;
  views[name] = DRAWING.views.map((home) => new View(element, home));
  if (name in DRAWING.pictures) for (const view of views[name]) view.show(load(name), { focus });
}

for (const view of views.brain) {
  const labelAt = ({ offsetX, offsetY }) => DRAWING.brainLabels[view.camera?.raster.ownerAt(DENSITY * offsetX, DENSITY * offsetY)];
  view.canvas.onmousemove = (event) => (view.canvas.title = DRAWING.names[labelAt(event)] ?? "");
  // A click picks only once no second one has followed, which would just turn the view back.
  view.canvas.addEventListener("pointerdown", () => clearTimeout(view.picking));
  view.canvas.onclick = (event) => {
    const label = labelAt(event), isSecond = event.detail > 1 || event.timeStamp - view.clicked < DOUBLE_CLICK;
    if (view.dragged >= 4) return;
    view.clicked = event.timeStamp;
    if (isSecond) view.reset();
    else if (label !== undefined) view.picking = setTimeout(pickAndShow, DOUBLE_CLICK, label);
  };
}

document.addEventListener("pick", ({ detail: label }) => {
  const focus = focusOf(label), other = DRAWING.mirrors[label];
  const sliders = document.querySelectorAll("#slices input");
  for (const slider of sliders) {
    const half = DRAWING.extent[slider.dataset.axis] / 2;
    Object.assign(slider, { min: -half, max: half, step: half / 100, value: focus[slider.dataset.axis] });
  }
  document.getElementById("picked").oninput = ({ target } = {}) => {
    if (target?.dataset.axis) focus[target.dataset.axis] = target.valueAsNumber;
    for (const { dataset: { axis }, nextSibling: output } of sliders) {
      output.value = `${"xyz"[axis]} = ${inMm(DRAWING.centre[axis] + DRAWING.step * focus[axis])} mm`;
    }
    const mirror = other !== undefined && checked("mirror") && ownLines(other, DRAWING.colors.mirror);
    for (const name of ["membership", "prototype"]) {
      const picture = load(`${name}-${label}`), cuts = name === "membership";
      const frame = checked("zoom") && picture.points.length ? bounds(picture) : WHOLE;
      for (const view of views[name]) view.show(picture, { frame, focus, cuts, mirror: cuts && mirror });
    }
  };
  document.getElementById("picked").oninput();
});
