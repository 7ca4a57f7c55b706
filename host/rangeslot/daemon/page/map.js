// The plan: grid, links, trails and boards, drawn in pixels so that lines and labels keep their size.

import { find, paint, set, svg } from "./dom.js";

const GRID_PIXELS = 56;
const TRAIL_PARTS = 4; // each fainter than the next
const LONGEST_LABEL = 20;
const NOTABLE_LOSS = 0.01;

const pair = (pixel) => pixel.map((value) => value.toFixed(1)).join(" ");

function grade({ quality, blocked }) {
  if (blocked) return "blocked";
  if (quality === null) return "unrated";
  return quality >= 0.7 ? "good" : quality >= 0.4 ? "fair" : "poor";
}

export function drawMap(model, camera) {
  const placed = [...model.boards.values()].filter((board) => board.position);
  const edges = model.floorPlan;
  const corners = edges ? [[edges[0], edges[3]], [edges[2], edges[1]]] : [];
  camera.frame([...placed.map((board) => board.position), ...corners]);
  find("#empty").hidden = placed.length > 0;
  drawFloor(corners.map((corner) => camera.toScreen(corner)));
  drawGrid(camera);
  drawLinks(model, camera);
  find("#trails").replaceChildren(...placed.flatMap((board) => trail(board, camera)));
  const markers = find("#markers");
  for (const node of [...markers.children]) if (!placed.some((board) => board.marker === node)) node.remove();
  for (const board of placed) {
    board.marker ??= newMarker(board, model);
    if (!board.marker.isConnected) markers.append(board.marker);
    moveMarker(board, camera, board.name === model.selected);
  }
}

function drawFloor([from, to]) {
  const floor = find("#floor");
  if (!from) return floor.removeAttribute("href");
  if (!floor.hasAttribute("href")) set(floor, { href: "floor-plan" });
  set(floor, { x: from[0], y: from[1], width: to[0] - from[0], height: to[1] - from[1] });
}

function drawGrid(camera) {
  const { width, height, scale } = camera;
  const decade = 10 ** Math.floor(Math.log10(GRID_PIXELS / scale));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade * scale >= GRID_PIXELS);
  const [low, high] = [camera.toMetres([0, height]), camera.toMetres([width, 0])];
  const labels = [];
  let lines = "";
  for (const axis of [0, 1]) {
    for (let count = Math.ceil(low[axis] / step); count * step < high[axis]; count++) {
      const at = Math.round(camera.toScreen([count * step, count * step])[axis]) + 0.5;
      lines += axis ? `M0 ${at}H${width}` : `M${at} 0V${height}`;
      const place = axis ? { x: 6, y: at - 4 } : { x: at + 4, y: height - 6 };
      const fits = axis ? at > 16 && at < height - 20 : at > 36 && at < width - 36;
      if (fits) labels.push(svg("text", place, `${+(count * step).toPrecision(10)} m`));
    }
  }
  find("#grid").replaceChildren(svg("path", { d: lines }), ...labels);
}

// Of the reports that the selected board sends, and of those that it should receive.
function lossWords({ names, losses }, selected) {
  if (!losses.some((loss) => loss >= NOTABLE_LOSS)) return "";
  const percents = losses.map((loss) => (loss === null ? "?" : Math.round(100 * loss)));
  const [out, back] = names[0] === selected ? percents : percents.reverse();
  return `, loss ${out} % out, ${back} % in`;
}

// One path for each grade: 64 boards have 2016 links.
function drawLinks({ links, boards, selected }, camera) {
  const paths = { good: "", fair: "", poor: "", unrated: "", blocked: "" };
  const lengths = [];
  for (const link of links) {
    const ends = link.names.map((name) => boards.get(name)?.position);
    if (!ends.every(Boolean) || (selected !== null && !link.names.includes(selected))) continue;
    const [from, to] = ends.map((end) => camera.toScreen(end));
    paths[grade(link)] += `M${pair(from)}L${pair(to)}`;
    const middle = { x: (from[0] + to[0]) / 2, y: (from[1] + to[1]) / 2 };
    if (selected !== null) lengths.push(svg("text", middle, `${link.metres.toFixed(2)} m${lossWords(link, selected)}`));
  }
  for (const [name, d] of Object.entries(paths)) set(find(`#links .${name}`), { d });
  find("#links").style.opacity = selected === null ? Math.min(0.55, Math.max(0.12, 3 / Math.sqrt(links.length))) : 1;
  find("#lengths").replaceChildren(...lengths);
}

function trail(board, camera) {
  if (board.anchor || board.trail.length < 2) return [];
  const pixels = [...board.trail.map((step) => step.position), board.position].map((at) => pair(camera.toScreen(at)));
  const size = Math.ceil(pixels.length / TRAIL_PARTS);
  return Array.from({ length: TRAIL_PARTS }, (_, part) => {
    const points = pixels.slice(part * size, (part + 1) * size + 1).join(" ");
    return paint(svg("polyline", { points, opacity: (part + 1) / (TRAIL_PARTS + 1) }), board);
  });
}

// A long name loses its middle: ids of one batch differ at the end.
function label(name) {
  const letters = [...name];
  return letters.length > LONGEST_LABEL ? [...letters.slice(0, 10), "…", ...letters.slice(-9)].join("") : name;
}

function newMarker(board, model) {
  const body = board.anchor ? svg("rect", { x: -7, y: -7, width: 14, height: 14, rx: 3 }) : svg("circle", { r: 7 });
  const parts = [svg("circle", { class: "halo" }), svg("circle", { class: "target", r: 20 })];
  const marker = svg("g", {}, ...parts, set(body, { class: "body" }), svg("text", { y: -15 }, label(board.name)));
  marker.addEventListener("click", () => model.select(board.name));
  return paint(marker, board);
}

function moveMarker({ marker, position, radius, reason, absent }, camera, selected) {
  set(marker, { transform: `translate(${pair(camera.toScreen(position))})` });
  set(marker.firstChild, { r: Math.min((radius ?? 0) * camera.scale, 1e5) });
  marker.classList.toggle("selected", selected);
  marker.classList.toggle("doubtful", Boolean(reason) || absent);
}
