// Drawing the streamlines of DRAWING, which page.py writes, on plain 2D canvases.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [0, 1, 2].map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
const turned = (a, b, angle) => a.map((value, i) => value * Math.cos(angle) + b[i] * Math.sin(angle));
const zoom = document.getElementById("zoom");
const DENSITY = 2; // pixels of the raster to one of the page, which smooths the lines
const MARGIN = 22; // pixels, for the letters

function load(name) {
  const picture = DRAWING.pictures[name];
  if (typeof picture.points === "string") {
    const text = atob(picture.points), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    picture.points = new Int16Array(bytes.buffer);
    picture.cores = picture.palette.map((color) => pixel(color));
    picture.rims = picture.palette.map((color) => pixel(color, 0.35));
  }
  return picture;
}

function bounds({ points }) {
  const low = [Infinity, Infinity, Infinity], high = low.map((value) => -value);
  points.forEach((value, i) => {
    low[i % 3] = Math.min(low[i % 3], value);
    high[i % 3] = Math.max(high[i % 3], value);
  });
  return {
    centre: low.map((value, i) => (value + high[i]) / 2),
    extent: low.map((value, i) => Math.max(1.05 * (high[i] - value), 400)),
  };
}

class View {
  constructor(parent, home) {
    Object.assign(this, home, { home, canvas: parent.appendChild(document.createElement("canvas")) });
    this.pen = this.canvas.getContext("2d", { willReadFrequently: true }); // keeps it off the GPU
    new ResizeObserver(() => this.update()).observe(this.canvas);
    this.canvas.onpointerdown = (event) => {
      this.dragged = 0;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (this.canvas.hasPointerCapture(event.pointerId)) this.turn(event.movementX, event.movementY);
    };
    this.canvas.ondblclick = () => Object.assign(this, home).update();
  }

  show(picture, frame = { centre: [0, 0, 0], extent: DRAWING.extent }) {
    Object.assign(this, { picture, frame }).update();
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

  // From the page's integers to x, y and nearness, in pixels of the raster.
  project(points) {
    const { right, up, frame } = this, scale = DENSITY * this.scale;
    const axes = [right, up.map((value) => -value), cross(right, up)];
    const middle = [(DENSITY * this.width) / 2, (DENSITY * this.height) / 2, 0];
    const projected = new Float32Array(points.length);
    axes.forEach((axis, k) => {
      const [a, b, c] = axis.map((value) => scale * value), shift = middle[k] - scale * dot(frame.centre, axis);
      for (let i = 0; i < points.length; i += 3) {
        projected[i + k] = a * points[i] + b * points[i + 1] + c * points[i + 2] + shift;
      }
    });
    return projected;
  }

  eachLine({ points, length }, paint) {
    const projected = this.project(points), size = 3 * length;
    for (let n = 0; n * size < points.length; n++) paint(projected.subarray(n * size, (n + 1) * size), n);
  }

  draw() {
    const { canvas, picture } = this;
    const [width, height] = ([this.width, this.height] = [canvas.clientWidth, canvas.clientHeight]);
    if (!picture || Math.min(width, height) <= 2 * MARGIN) return;
    const [x, y, z] = this.frame.extent; // one scale serves all three views
    this.scale = Math.min((width - 2 * MARGIN) / Math.max(x, y), (height - 2 * MARGIN) / Math.max(y, z));
    Object.assign(canvas, { width: DENSITY * width, height: DENSITY * height });
    const raster = (this.raster = new Raster(canvas.width, canvas.height, DRAWING.colors.background));
    const grey = pixel(DRAWING.colors.context), { colors, cores, rims } = picture;
    this.eachLine(load("context"), (points) => raster.line(points, -1, grey, 0));
    raster.flatten();
    this.eachLine(picture, (points, n) => raster.line(points, n, cores[colors[n]], rims[colors[n]]));
    this.pen.putImageData(raster.image, 0, 0);
    this.pen.scale(DENSITY, DENSITY);
    this.annotate();
  }

  annotate() {
    const { pen, width, height, picture } = this, ink = DRAWING.colors.ink;
    Object.assign(pen, { font: "bold 13px sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: ink });
    ["LR", "PA", "IS"].forEach((letters, axis) => {
      const [x, y] = [this.right[axis], this.up[axis]], reach = Math.max(Math.abs(x), Math.abs(y));
      if (reach < 0.4) return; // the axis points at the reader
      [-1, 1].forEach((sign, end) => {
        const [across, upward] = [(sign * x) / reach, (sign * y) / reach];
        pen.fillText(letters[end], width / 2 + across * (width / 2 - 12), height / 2 - upward * (height / 2 - 12));
      });
    });
    if (picture.origin) {
      const [x, y] = this.project(picture.origin).map((value) => value / DENSITY);
      pen.beginPath();
      pen.arc(x, y, 8, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: "white" }).fill();
      Object.assign(pen, { fillStyle: "black" }).fillText("0", x, y + 1);
    }
    const pixelsPerMm = this.scale / DRAWING.step, most = width / 5 / pixelsPerMm;
    const mm = [5, 2, 1].map((m) => m * 10 ** Math.floor(Math.log10(most))).find((m) => m <= most);
    Object.assign(pen, { font: "11px sans-serif", textAlign: "left", fillStyle: ink });
    pen.fillText(this.title, 10, 13);
    pen.fillText(`${Number(mm.toPrecision(1))} mm`, 10, height - 21);
    pen.fillRect(10, height - 12, mm * pixelsPerMm, 2);
  }
}

const views = {};
for (const element of document.querySelectorAll("[data-picture]")) {
  const name = element.dataset.picture;
  views[name] = DRAWING.views.map((home) => new View(element, home));
  if (name in DRAWING.pictures) for (const view of views[name]) view.show(load(name));
}

for (const view of views.brain) {
  const labelAt = ({ offsetX, offsetY }) => DRAWING.brainLabels[view.raster?.ownerAt(DENSITY * offsetX, DENSITY * offsetY)];
  view.canvas.onmousemove = (event) => (view.canvas.title = DRAWING.names[labelAt(event)] ?? "");
  view.canvas.onclick = (event) => {
    const label = labelAt(event);
    clearTimeout(view.click); // a double click only turns the view back
    if (label !== undefined && view.dragged < 4 && event.detail < 2) view.click = setTimeout(pickAndShow, 250, label);
  };
}

document.addEventListener("pick", ({ detail: label }) => {
  zoom.onchange = () => {
    for (const name of ["membership", "prototype"]) {
      const picture = load(`${name}-${label}`);
      const frame = zoom.checked && picture.points.length ? bounds(picture) : undefined;
      for (const view of views[name]) view.show(picture, frame);
    }
  };
  zoom.onchange();
});
