// Two policies side by side on one episode. Text enters the page only as text nodes.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c6bb1"];
const TERMINAL_COLOURS = ["#1c2128", "#8b949e"];
const WIDTH = 560, LEFT = 62, RIGHT = 8;
const POWER_DECADES = 3;
const MAX_NAMED = 8; // relays in a legend

const colour = (relay) => COLOURS[relay % COLOURS.length];
const short = (value) => String(Number(value.toPrecision(3)));
const largest = (rows) => rows.flat().reduce((a, b) => Math.max(a, b), 0);

function withUnit(value, unit) {
  const prefixes = [[1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
  const [scale, prefix] = prefixes.find(([size]) => value >= size) ?? [1, ""];
  return `${short(value / scale)} ${prefix}${unit}`;
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);

function geometry(episode, play, slot) {
  if (!episode.positions_m) return html("p", {}, "This instance has no positions.");
  const height = 190, half = episode.distance_m / 2;
  const reach = (axis) => Math.max(half, ...episode.positions_m.map((point) => Math.abs(point[axis])));
  const scale = Math.min((WIDTH / 2 - 40) / reach(0), (height / 2 - 12) / reach(1));
  const at = ([x, y]) => [WIDTH / 2 + x * scale, height / 2 - y * scale];
  const terminals = [at([-half, 0]), at([half, 0])];
  const figure = svg("svg", { viewBox: `0 0 ${WIDTH} ${height}`, class: "geometry" });
  figure.append(svg("circle", { cx: WIDTH / 2, cy: height / 2, r: half * scale, fill: "#f3f6f9" }));
  episode.positions_m.forEach((point, relay) => {
    const [x, y] = at(point), on = play.selected[slot][relay], stroke = colour(relay);
    if (on) figure.append(svg("polyline", { points: [terminals[0], [x, y], terminals[1]].join(" "), stroke, fill: "none" }));
    figure.append(svg("circle", { cx: x, cy: y, r: 5, stroke, fill: on ? stroke : "#fff", class: on ? "on" : "idle" }));
    figure.append(text(x + 8, y - 4, "start", `R${relay + 1}`));
  });
  terminals.forEach(([x, y], q) => {
    figure.append(svg("rect", { x: x - 5, y: y - 5, width: 10, height: 10, fill: TERMINAL_COLOURS[q] }));
    figure.append(text(x + (q ? 10 : -10), y + 4, q ? "start" : "end", `S${q + 1}`));
  });
  figure.append(text(WIDTH - RIGHT, height - 4, "end", `S1 to S2: ${withUnit(episode.distance_m, "m")}`));
  return figure;
}

// A chart with a column for each slot, in which a click picks the slot. `draw` gets the x of a slot's start.
function slotChart(slots, slot, height, draw) {
  const step = (WIDTH - LEFT - RIGHT) / slots, x = (b) => LEFT + b * step;
  const figure = svg("svg", { viewBox: `0 0 ${WIDTH} ${height + 16}`, class: "by-slot" });
  figure.append(svg("rect", { x: x(slot), y: 0, width: step, height: height + 16, fill: "#fff1c2" }));
  draw(figure, x, step);
  for (let b = 0; b < slots; b += Math.ceil(slots / 16)) figure.append(text(x(b + 0.5), height + 12, "middle", `${b + 1}`));
  figure.addEventListener("click", (event) => {
    const box = figure.getBoundingClientRect();
    byId("slot").value = Math.floor((((event.clientX - box.left) * WIDTH) / box.width - LEFT) / step);
    show();
  });
  return figure;
}

// A bar for each selected relay and slot, as high as `share` says.
function relayBars(play, slot, share) {
  const relays = play.selected[0].length, row = Math.max(Math.min(22, 200 / relays), 3);
  return slotChart(play.selected.length, slot, relays * row, (figure, x, step) => {
    for (let relay = 0; relay < relays; relay++) {
      if (relay % Math.ceil(12 / row) === 0) figure.append(text(LEFT - 6, (relay + 0.5) * row + 4, "end", `R${relay + 1}`));
      play.selected.forEach((selected, b) => {
        if (!selected[relay]) return;
        const full = row * 0.88, height = full * share(b, relay);
        const box = { x: x(b + 0.06), width: step * 0.88, fill: colour(relay) };
        figure.append(svg("rect", { ...box, y: relay * row, height: full, opacity: 0.2, class: "on" }));
        figure.append(svg("rect", { ...box, y: relay * row + full - height, height }));
      });
    }
  });
}

// Each line is {name, stroke, points}, with points as [slot position, value].
function lineChart(slots, slot, lines, top, label) {
  const height = 110, y = (value) => height - ((height - 20) * value) / (top || 1);
  return slotChart(slots, slot, height, (figure, x) => {
    for (const value of top ? [0, top / 2, top] : [0]) {
      figure.append(svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(value), y2: y(value), stroke: "#d5dae0" }));
      figure.append(text(LEFT - 6, y(value) + 4, "end", label(value)));
    }
    lines.forEach(({ name, stroke, points }, i) => {
      const path = points.map(([b, value]) => [x(b), y(value)]).join(" ");
      figure.append(svg("polyline", { points: path, stroke, fill: "none", "stroke-width": 1.6 }));
      if (i >= MAX_NAMED) return;
      figure.append(svg("rect", { x: LEFT + 58 * i, y: 6, width: 12, height: 3, fill: stroke }));
      figure.append(text(LEFT + 58 * i + 16, 11, "start", name));
    });
  });
}

function slotTable(episode, play, slot) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rows = play.selected[slot].map((on, relay) =>
    row("td", [
      `R${relay + 1}`,
      episode.gains_db[slot].map((gains) => gains[relay].toFixed(1)).join(" / "),
      on ? "on" : "idle",
      on ? short(play.split[slot][relay]) : "-",
      on ? withUnit(play.power_w[slot][relay], "W") : "-",
      withUnit(play.stored_j[slot][relay], "J"),
    ]),
  );
  const header = row("th", ["relay", "gains to S1 / S2, dB", "state", "split", "power", "stored after"]);
  return html("div", { class: "wide" }, html("table", {}, header, ...rows));
}

// `both` are the plays on show, which share their scales.
function describe(episode, play, slot, both) {
  if (play.error) return [html("p", { class: "failure" }, `Failed: ${play.error}`)];
  const slots = play.selected.length;
  const top = (key) => largest(both.filter((each) => !each.error).map((each) => largest(each[key])));
  const stores = episode.initial_j.map((initial, relay) => ({
    name: `R${relay + 1}`,
    stroke: colour(relay),
    points: [[0, initial], ...play.stored_j.map((stored, b) => [b + 1, stored[relay]])],
  }));
  const rates = TERMINAL_COLOURS.map((stroke, q) => ({
    name: `at S${q + 1}`,
    stroke,
    points: play.rate_mbps.flatMap((rate, b) => [[b, rate[q]], [b + 1, rate[q]]]),
  }));
  const power = (b, relay) => Math.max(1 + Math.log10(play.power_w[b][relay] / episode.max_power_w) / POWER_DECADES, 0);
  const powerRange = [10 ** -POWER_DECADES, 1].map((share) => withUnit(share * episode.max_power_w, "W")).join(" to ");
  return [
    html("p", { class: "score" }, `${Number(play.score.toPrecision(4))} ${data.unit}`),
    geometry(episode, play, slot),
    html("h4", {}, `Slot ${slot + 1}: ${play.rate_mbps[slot].map((rate, q) => `${short(rate)} Mbit/s at S${q + 1}`).join(", ")}`),
    slotTable(episode, play, slot),
    html("h4", {}, "Selected relays and their split (0 to 1, kept for information)"),
    relayBars(play, slot, (b, relay) => play.split[b][relay]),
    html("h4", {}, `Transmit power (${powerRange}, logarithmic)`),
    relayBars(play, slot, power),
    html("h4", {}, "Stored energy"),
    lineChart(slots, slot, stores, Math.max(top("stored_j"), ...episode.initial_j), (value) => withUnit(value, "J")),
    html("h4", {}, "Rate, Mbit/s"),
    lineChart(slots, slot, rates, top("rate_mbps"), short),
  ];
}

function show() {
  const episode = data.episodes[byId("episode").selectedIndex], slots = episode.gains_db.length;
  byId("slot").max = slots - 1;
  const slot = Number(byId("slot").value);
  byId("slot-number").textContent = `${slot + 1} of ${slots}`;
  const both = [0, 1].map((side) => episode.plays[byId(`policy-${side}`).selectedIndex]);
  both.forEach((play, side) => byId(`play-${side}`).replaceChildren(...describe(episode, play, slot, both)));
}

if (data.episodes.length) {
  byId("episode").append(...data.episodes.map((episode) => html("option", {}, episode.title)));
  data.shown.forEach((policy, side) => {
    byId(`policy-${side}`).append(...data.policies.map((label) => html("option", {}, label)));
    byId(`policy-${side}`).selectedIndex = policy;
  });
  for (const id of ["episode", "policy-0", "policy-1"]) byId(id).addEventListener("change", show);
  byId("slot").addEventListener("input", show);
  show();
} else {
  byId("explorer").replaceChildren("These episodes are too large to draw; journal.jsonl holds their schedules.");
}
