// Saving the picked bundle's three views as one PNG, with its name above and the key below.

const [SIDE, BAND] = [420, 34]; // of a view, and of the title and the key, in pixels of the page

// Draw the ramp of the memberships, the other side if it shows, and the slices' map.
function drawKey(pen, y) {
  let x = 10;
  const write = (text, gap = 24) => {
    Object.assign(pen, { font: `13px ${FONT}`, fillStyle: DRAWING.colors.ink }).fillText(text, x, y);
    x += pen.measureText(text).width + gap;
  };
  const paint = (fillStyle, width) => {
    Object.assign(pen, { fillStyle }).fillRect(x, y - 6, width, 11);
    x += width + 6;
  };
  write("Membership 0", 6);
  const ramp = pen.createLinearGradient(x, 0, x + 130, 0);
  DRAWING.colors.ramp.forEach((color, n, all) => ramp.addColorStop(n / (all.length - 1), color));
  paint(ramp, 130);
  write("1");
  if (views.membership[0].mirror?.points?.length) {
    paint(DRAWING.colors.mirror, 11);
    write("Other side");
  }
  if (checked("nodes")) write("Discs: nodes of the profile");
  if (volume) {
    const places = [...document.querySelectorAll("#slices output")].map((output) => output.value);
    write(`${document.getElementById("backdrop").textContent}, at ${places.join(", ")}`);
  }
}

function saveViews() {
  const [width, height] = [3 * SIDE, SIDE / 1.1 + 2 * BAND];
  const canvas = Object.assign(document.createElement("canvas"), { width: DENSITY * width, height: DENSITY * height });
  const pen = Object.assign(canvas.getContext("2d"), { textBaseline: "middle", fillStyle: DRAWING.colors.background });
  pen.scale(DENSITY, DENSITY);
  pen.fillRect(0, 0, width, height);
  views.membership.forEach((view, n) => {
    view.draw(SIDE, Math.round(SIDE / 1.1)); // so that the file does not depend on the window
    pen.drawImage(view.canvas, n * SIDE, BAND, view.width, view.height);
    view.draw();
  });
  const title = document.getElementById("picked-name").textContent, status = bundleRows.querySelector(".picked .status");
  Object.assign(pen, { font: `bold 16px ${FONT}`, fillStyle: "white" });
  pen.fillText(status.matches(".doubtful, .absent") ? `${title} (${status.textContent})` : title, 10, BAND / 2);
  drawKey(pen, height - BAND / 2);
  canvas.toBlob((blob) => download(blob, [title], "png"));
}

onClick("#save-views", saveViews);
