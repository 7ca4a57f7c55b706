// Everything beside the plan: the figures, the boards, the schedule, the warnings and the events.

import { find, html, paint, write } from "./dom.js";

const UNITS = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];
const shown = new Map();

function duration(seconds) {
  const [size, unit] = UNITS.find(([size]) => seconds >= size) ?? UNITS.at(-1);
  return `${+(seconds / size).toPrecision(3)} ${unit}`;
}

function clock(seconds) {
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

const known = (value, format) => (value === null || value === undefined ? "–" : format(value));
const metres = (value) => value.toFixed(2).replace(/^-(0\.00)$/, "$1").replace("-", "−");

function rebuild(selector, data, children) {
  const key = JSON.stringify(data);
  if (shown.get(selector) !== key) find(selector).replaceChildren(...children());
  shown.set(selector, key);
}

export function drawState(words, good) {
  write(find("#state"), words);
  document.body.classList.toggle("stale", !good);
}

export function drawPanel({ link, seen, stats, schedule, troubles, worst_links: worst, warnings, recent }, model) {
  drawState(link.message ?? "Looking for the gateway…", link.state === "up");
  find("#mock").hidden = link.source !== "mock";
  write(find("#nodes"), known(stats.nodes, String));
  write(find("#cycle"), known(stats.report_cycle_s, duration));
  write(find("#loss"), known(stats.loss_rate, (loss) => `${(100 * loss).toFixed(2)} %`));
  find("#troubles").hidden = !troubles.length;
  rebuild("#troubles ol", troubles, () => troubles.map((words) => html("li", {}, html("span", {}, words))));
  find("#losses").hidden = !worst;
  write(find("#losses p"), worst);
  find("#warnings").hidden = !warnings.length;
  const entry = (seconds, ...words) => html("li", {}, html("time", {}, clock(seconds)), html("span", {}, ...words));
  rebuild("#warnings ol", warnings, () => warnings.map((warning) => entry(...warning)).reverse());
  const event = ([seconds, kind, words]) => entry(seconds, html("b", {}, kind), " ", words);
  rebuild("#recent ol", recent, () => recent.map(event).reverse());
  write(find("#schedule p"), schedule ? scheduleWords(schedule) : seen ? "None yet." : "Not known.");
  rebuild("#schedule div", [schedule, [...model.boards.keys()]], () => (schedule?.cycles ? slots(schedule, model) : []));
}

function scheduleWords({ version, adopted, purpose, scheduler, cycles }) {
  const maker = scheduler ? ` (${scheduler})` : "";
  return `Version ${version}, ${adopted ? "adopted" : purpose}${cycles ? maker : ": no reports"}`;
}

// A row for each board, with its packet at its place in the cycle.
function slots({ delays_s: delays, packet_s: packet, report_cycle_s: cycle }, model) {
  const rows = Object.entries(delays).sort((a, b) => a[1] - b[1]).flatMap(([name, delay]) => {
    const bar = paint(html("i", { title: `${duration(packet)} from ${duration(delay)}` }), model.boards.get(name) ?? {});
    Object.assign(bar.style, { left: `${(100 * delay) / cycle}%`, width: `${(100 * packet) / cycle}%` });
    return [html("span", { class: "name" }, name), html("span", { class: "lane" }, bar)];
  });
  return [...rows, html("span", { class: "axis" }, html("span", {}, "0"), html("span", {}, duration(cycle)))];
}

export function drawBoards(model) {
  const table = find("table");
  const boards = [...model.boards.values()];
  for (const body of [...table.tBodies]) if (!boards.some((board) => board.rows === body)) body.remove();
  for (const board of boards) {
    board.rows ??= table.appendChild(newRows(board, model));
    const [figures, note] = board.rows.rows;
    const values = [...(board.position ?? [null, null, null]), board.anchor ? null : board.radius];
    values.forEach((value, column) => write(figures.cells[column + 1], known(value, metres)));
    write(note.cells[0], board.absent ? "absent" : (board.reason ?? ""));
    note.hidden = !note.textContent;
    figures.querySelector("button").setAttribute("aria-pressed", board.name === model.selected);
  }
}

function newRows(board, model) {
  const dot = html("i", { class: board.anchor ? "square" : "dot" });
  const button = html("button", { title: board.name }, dot, html("span", { class: "name" }, board.name));
  button.addEventListener("click", () => model.select(board.name));
  const figures = html("tr", {}, html("th", { scope: "row" }, button), ...[1, 2, 3, 4].map(() => html("td", {})));
  return paint(html("tbody", {}, figures, html("tr", { class: "note" }, html("td", { colspan: 5 }))), board);
}
