// Keeps a model of the network from the daemon's stream, and redraws when it or the view changes.

import { Camera } from "./camera.js";
import { find } from "./dom.js";
import { drawMap } from "./map.js";
import { drawBoards, drawPanel, drawState } from "./panel.js";

const TRAIL_S = 10;
const TRAIL_STEP_S = 0.1;
const SIGMAS_95 = 2.45; // in two dimensions
const SILENCE_MS = 5000;
const COLOURS = ["#2f6fed", "#c2409a", "#0e9db5", "#8355e8", "#e0702a", "#6b8e23", "#d6455d", "#a3792c"];

const model = {
  boards: new Map(),
  links: [],
  floorPlan: null,
  selected: null,
  select(name) {
    model.selected = model.selected === name ? null : name;
    redraw();
  },
};
const camera = new Camera(find("#map"), redraw);
let [anchors, listed, located] = [new Set(), [], []];
let [stream, watchdog, frame, colours] = [null, 0, 0, 0];

function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    drawMap(model, camera);
    drawBoards(model);
  });
}

function updateBoards() {
  const names = new Set([...anchors, ...listed, ...located]);
  for (const name of model.boards.keys()) if (!names.has(name)) model.boards.delete(name);
  for (const name of names) {
    if (model.boards.has(name)) continue;
    const anchor = anchors.has(name);
    const colour = anchor ? "var(--anchor)" : COLOURS[colours++ % COLOURS.length];
    model.boards.set(name, { name, anchor, colour, position: null, trail: [], absent: false });
  }
  if (!names.has(model.selected)) model.selected = null;
}

const handlers = {
  // Starts every stream. The daemon may be another run, with another clock and other anchors.
  site(site) {
    [anchors, listed, located, colours] = [new Set(site.anchors), [], [], 0];
    model.boards.clear();
    model.floorPlan = site.floor_plan_m;
  },

  panel(panel) {
    listed = [...panel.boards, ...panel.absent];
    updateBoards();
    for (const board of model.boards.values()) {
      board.absent = panel.absent.includes(board.name) || (panel.seen && board.anchor && !panel.boards.includes(board.name));
    }
    model.links = panel.links.map(([a, b, metres, quality, blocked, ...losses]) => {
      return { names: [a, b], metres, quality, blocked, losses };
    });
    drawPanel(panel, model);
  },

  positions(fix) {
    // Maps, because a board may be named "constructor".
    const tables = [fix.positions_m, fix.sigma_m, fix.reasons];
    const [positions, sigmas, reasons] = tables.map((table) => new Map(Object.entries(table)));
    located = [...positions.keys()];
    updateBoards();
    for (const board of model.boards.values()) {
      const position = (board.position = positions.get(board.name) ?? null);
      const sigma = sigmas.get(board.name) ?? null;
      board.radius = sigma === null ? null : SIGMAS_95 * sigma;
      board.reason = reasons.get(board.name);
      board.trail = position ? board.trail.filter((step) => step.time > fix.time_s - TRAIL_S) : [];
      const last = board.trail.at(-1)?.time ?? -Infinity;
      if (position && fix.time_s - last >= 0.99 * TRAIL_STEP_S) board.trail.push({ time: fix.time_s, position });
    }
  },
};

function retryIn(milliseconds) {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => {
    lost();
    connect();
  }, milliseconds);
}

function lost() {
  stream.close();
  drawState("The daemon does not answer. Trying again…", false);
}

// A browser gives a stream up for good after some errors, and never notices a silent one, so retrying is ours.
function connect() {
  stream = new EventSource("stream");
  retryIn(SILENCE_MS);
  stream.onerror = () => {
    lost();
    retryIn(1000);
  };
  for (const [kind, handle] of Object.entries(handlers)) {
    stream.addEventListener(kind, (message) => {
      retryIn(SILENCE_MS);
      handle(JSON.parse(message.data));
      redraw();
    });
  }
}

for (const layer of ["links", "trails"]) {
  find(`#show-${layer}`).addEventListener("click", ({ currentTarget }) => {
    currentTarget.setAttribute("aria-pressed", !find("#map").classList.toggle(`no-${layer}`));
  });
}
find("#zoom-in").addEventListener("click", () => camera.zoom(1.5));
find("#zoom-out").addEventListener("click", () => camera.zoom(1 / 1.5));
find("#fit").addEventListener("click", () => camera.fit());

// A browser allows six connections to one server, so a tab that is not shown gives its own back.
document.addEventListener("visibilitychange", () => {
  clearTimeout(watchdog);
  stream?.close();
  if (!document.hidden) connect();
});
if (!document.hidden) connect();
