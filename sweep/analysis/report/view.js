// The scene, to be turned. In parallel projection all cubes of a layer look alike, so a frame
// draws each look once and then copies it, which keeps tens of thousands of cubes smooth.
const canvas = document.getElementById("scene");
if (canvas) {
  const scene = JSON.parse(canvas.dataset.scene);
  const { shape, sides, layers } = scene;
  const pen = canvas.getContext("2d");
  const cell = sides.map((side, axis) => side / shape[axis]);
  const strides = [shape[1] * shape[2], shape[2], 1];
  const kinds = Uint8Array.from(atob(scene.voxels), (c) => c.charCodeAt(0)); // 0, or layer + 1
  const scale = 0.95 * canvas.height / Math.hypot(...sides);
  const hidden = new Set(); // the numbers of the layers whose boxes are not checked
  const hiddenOutlines = new Set();
  let { turn, tilt } = scene;
  let right, up, towards, waiting = false;

  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const step = (vector) => [scale * dot(vector, right), -scale * dot(vector, up)];
  const project = (point) => {
    const [x, y] = step(point.map((value, axis) => value - sides[axis] / 2));
    return [canvas.width / 2 + x, canvas.height / 2 + y];
  };
  const replaced = (point, axis, value) => point.map((old, at) => (at === axis ? value : old));
  const square = (axis, level, low, high) => [[0, 0], [1, 0], [1, 1], [0, 1]].map((ends) =>
    [0, 1, 2].map((at) => (at === axis ? level : (ends[(at - axis + 2) % 3] ? high : low)[at])));
  const trace = (on, points) => {
    on.beginPath();
    for (const [x, y] of points) on.lineTo(x, y);
    on.closePath();
  };
  const shaded = (color, shade) =>
    "rgb(" + [1, 3, 5].map((at) => shade * parseInt(color.substr(at, 2), 16)).join(" ") + ")";

  // `open` has a bit for each axis whose face towards the camera shows.
  const sprite = ({ color, opacity, size }, open) => {
    const half = cell.map((side) => side * size / 2), image = document.createElement("canvas");
    [image.width, image.height] = [right, up].map((direction) =>
      2 * Math.ceil(scale * dot(half, direction.map(Math.abs)) + 1));
    const on = image.getContext("2d");
    on.translate(image.width / 2, image.height / 2);
    on.globalAlpha = opacity;
    on.lineWidth = 1.2;
    for (const axis of [0, 1, 2].filter((axis) => open >> axis & 1)) {
      const level = towards[axis] > 0 ? half[axis] : -half[axis];
      trace(on, square(axis, level, half.map((x) => -x), half).map(step));
      on.fillStyle = shaded(color, scene.shades[axis]);
      on.strokeStyle = shaded(color, 0.6 * scene.shades[axis]);
      on.fill();
      on.stroke();
    }
    return image;
  };

  // The three sides of the room that meet at a corner.
  const outline = (corner, color, width) => {
    [pen.strokeStyle, pen.lineWidth, pen.lineJoin] = [color, width, "round"];
    for (const axis of [0, 1, 2]) {
      trace(pen, square(axis, corner[axis], [0, 0, 0], sides).map(project));
      pen.stroke();
    }
  };
  const drawWalls = () => {
    const far = sides.map((side, axis) => (towards[axis] > 0 ? 0 : side));
    const near = sides.map((side, axis) => side - far[axis]);
    pen.lineWidth = 1.5;
    pen.strokeStyle = "#00000012";
    for (const axis of [0, 1, 2]) {
      const pane = square(axis, far[axis], [0, 0, 0], sides);
      trace(pen, pane.map(project));
      pen.fillStyle = scene.panes[axis];
      if (scene.wallEdge || axis === 2) pen.fill();
      for (const along of [(axis + 1) % 3, (axis + 2) % 3]) {
        for (const tick of scene.ticks[along]) {
          trace(pen, [pane[0], pane[2]].map((end) => project(replaced(end, along, tick))));
          pen.stroke();
        }
      }
    }
    if (scene.wallEdge) {
      outline(far, scene.wallEdge, 5);
      outline(near, scene.wallEdge + "88", 1.5); // filled, these sides would hide the room
    }
    pen.font = "24px system-ui, sans-serif";
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    pen.fillStyle = "#444";
    const edges = [[0, near[1], far[2]], [near[0], 0, far[2]], [far[0], near[1], 0]];
    edges.forEach((edge, axis) => {
      const at = (value) => project(replaced(edge, axis, value));
      const [along, middle] = [step(replaced([0, 0, 0], axis, sides[axis])), at(sides[axis] / 2)];
      const length = Math.hypot(...along);
      if (length < 30 * scene.ticks[axis].length) return; // seen end on
      let out = [along[1] / length, -along[0] / length];
      if (out[0] * (middle[0] - canvas.width / 2) + out[1] * (middle[1] - canvas.height / 2) < 0) {
        out = out.map((x) => -x);
      }
      const write = (text, [x, y], gap) => pen.fillText(text, x + gap * out[0], y + gap * out[1]);
      for (const tick of scene.ticks[axis].slice(axis === 2)) write(tick, at(tick), 26);
      write("xyz"[axis] + scene.unit, middle, 80);
    });
  };

  // Each axis is walked towards the camera, so a cube is drawn after all that it can hide.
  const drawCubes = () => {
    const sprites = [], signs = towards.map((x) => (x > 0 ? 1 : -1));
    const walks = shape.map((count, axis) =>
      Array.from({ length: count }, (_, at) => (signs[axis] > 0 ? at : count - 1 - at)));
    const origin = project(cell.map((side) => side / 2));
    const [a, b, c] = cell.map((side, axis) => step(replaced([0, 0, 0], axis, side)));
    for (const i of walks[0]) for (const j of walks[1]) for (const k of walks[2]) {
      const index = i * strides[0] + j * strides[1] + k, kind = kinds[index];
      if (!kind || hidden.has(kind - 1)) continue;
      let open = 7;
      if (layers[kind - 1].size === 1) {
        [i, j, k].forEach((at, axis) => {
          const inside = at !== walks[axis].at(-1);
          if (inside && kinds[index + signs[axis] * strides[axis]] === kind) open ^= 1 << axis;
        });
      }
      if (!open) continue;
      const image = sprites[8 * kind + open] ??= sprite(layers[kind - 1], open);
      const x = origin[0] + i * a[0] + j * b[0] + k * c[0] - image.width / 2;
      const y = origin[1] + i * a[1] + j * b[1] + k * c[1] - image.height / 2;
      pen.drawImage(image, Math.round(x), Math.round(y));
    }
  };

  const drawOutlines = (floor) => scene.outlines.forEach(({ color, onFloor, lines }, number) => {
    if (onFloor !== floor || hiddenOutlines.has(number)) return;
    pen.beginPath();
    for (const [start, end] of lines) {
      pen.moveTo(...project(start));
      pen.lineTo(...project(end));
    }
    [pen.strokeStyle, pen.lineWidth] = [color, 2];
    pen.stroke();
  });

  const eachNode = (act) => {
    for (const node of scene.nodes) for (const place of node.places) act(node, place);
  };
  const drawPoles = (behind) => eachNode(({ color }, place) => {
    const ahead = [0, 1].reduce((sum, at) => sum + (place[at] - sides[at] / 2) * towards[at], 0);
    if (ahead < 0 !== behind) return;
    trace(pen, [place, replaced(place, 2, 0)].map(project));
    pen.strokeStyle = color + "88";
    pen.stroke();
  });
  const drawMarkers = () => eachNode(({ color, round }, place) => {
    const [x, y] = project(place);
    pen.beginPath();
    pen.roundRect(x - 11, y - 11, 22, 22, round ? 11 : 0);
    [pen.fillStyle, pen.strokeStyle] = [color, "#fff"];
    pen.fill();
    pen.stroke();
  });
  const drawStated = () => {
    [pen.strokeStyle, pen.lineWidth] = [scene.stated.color, 3];
    for (const tie of scene.stated.ties) {
      trace(pen, tie.map(project));
      pen.stroke();
      pen.beginPath();
      pen.arc(...project(tie[1]), 10, 0, 2 * Math.PI);
      pen.stroke();
    }
  };

  const draw = () => {
    waiting = false;
    const [x, y] = [Math.cos(turn), Math.sin(turn)];
    right = [-y, x, 0];
    up = [-x * Math.sin(tilt), -y * Math.sin(tilt), Math.cos(tilt)];
    towards = [x * Math.cos(tilt), y * Math.cos(tilt), Math.sin(tilt)];
    pen.clearRect(0, 0, canvas.width, canvas.height);
    drawWalls();
    drawOutlines(true);
    drawPoles(true);
    drawCubes();
    drawOutlines(false);
    drawPoles(false);
    drawMarkers();
    drawStated();
  };
  const rotate = (across, down) => {
    turn -= across;
    tilt = Math.max(0.01, Math.min(1.56, tilt + down));
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  };
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (event.buttons) rotate(event.movementX / 150, event.movementY / 150);
  };
  canvas.onkeydown = (event) => {
    const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    if (!steps[event.key]) return;
    event.preventDefault();
    rotate(...steps[event.key].map((count) => count / 10));
  };
  const hideWhenUnchecked = (selector, hiddenNumbers) => {
    document.querySelectorAll(selector).forEach((box, number) => {
      box.onchange = () => {
        if (box.checked) hiddenNumbers.delete(number); else hiddenNumbers.add(number);
        draw();
      };
    });
  };
  hideWhenUnchecked("input.layer", hidden);
  hideWhenUnchecked("input.outline", hiddenOutlines);
  draw();
}
