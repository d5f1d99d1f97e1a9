// Two policies side by side on one episode. Text enters the page only as text nodes.
// Relays and slots are numbered from 0, as in the arrays; the terminals are S1 and S2.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c6bb1"];
const TERMINAL_COLOURS = ["#1c2128", "#8b949e"];
const WIDTH = 560, LEFT = 62, RIGHT = 8;
const MAP_HEIGHT = 230, DOT = 5, SIGN_WIDTH = 8, LABEL_HEIGHT = 15, LABEL_DIRECTIONS = 16;
const POWER_DECADES = 3;
const MAX_NAMED = 8; // relays in a legend

const colour = (relay) => COLOURS[relay % COLOURS.length];
const short = (value) => String(Number(value.toPrecision(3)));
const largest = (rows) => rows.flat().reduce((a, b) => Math.max(a, b), 0);

function withUnit(value, unit) {
  const prefixes = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"], [1e-12, "p"]];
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

const overlap = (a, b) =>
  Math.max(Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x), 0) *
  Math.max(Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y), 0);
const boxAround = (x, y, width, height) => ({ x: x - width / 2, y: y - height / 2, width, height });

// The nearest box around a point that stays on the map and covers nothing in `taken`, or else the one that covers least.
function freeBox([x, y], width, taken) {
  const map = { x: 0, y: 0, width: WIDTH, height: MAP_HEIGHT };
  // Links run between the terminals, so the first try is away from the line that joins them.
  const away = Math.atan2(MAP_HEIGHT / 2 - y, (x - WIDTH / 2) / WIDTH);
  let best, least = Infinity;
  for (let gap = DOT + 2; gap < WIDTH / 2 && least > 0; gap += LABEL_HEIGHT / 2) {
    for (let turn = 0; turn < LABEL_DIRECTIONS && least > 0; turn++) {
      const angle = away + (2 * Math.PI * Math.ceil(turn / 2) * (-1) ** turn) / LABEL_DIRECTIONS;
      const centre = [x + (gap + width / 2) * Math.cos(angle), y - (gap + LABEL_HEIGHT / 2) * Math.sin(angle)];
      const box = { ...boxAround(...centre, width, LABEL_HEIGHT), far: gap > DOT + 2 };
      const outside = Math.round(width * LABEL_HEIGHT - overlap(box, map));
      const covered = taken.reduce((area, other) => area + overlap(box, other), outside);
      if (covered < least) [best, least] = [box, covered];
    }
  }
  return best;
}

function geometry(episode, play, slot) {
  if (!episode.positions_m) return html("p", {}, "This instance has no positions.");
  const half = episode.distance_m / 2;
  const reach = (axis) => Math.max(half, ...episode.positions_m.map((point) => Math.abs(point[axis])));
  const scale = Math.min((WIDTH / 2 - 40) / reach(0), (MAP_HEIGHT / 2 - 12) / reach(1));
  const at = ([x, y]) => [WIDTH / 2 + x * scale, MAP_HEIGHT / 2 - y * scale];
  const terminals = [at([-half, 0]), at([half, 0])], relays = episode.positions_m.map(at);
  const figure = svg("svg", { viewBox: `0 0 ${WIDTH} ${MAP_HEIGHT}`, class: "geometry" });
  figure.append(svg("circle", { cx: WIDTH / 2, cy: MAP_HEIGHT / 2, r: half * scale, fill: "#f3f6f9" }));
  if (episode.direct_gains_db) figure.append(svg("polyline", { points: terminals.join(" "), stroke: TERMINAL_COLOURS[1], "stroke-dasharray": 4 }));
  relays.forEach((point, relay) => {
    const points = [terminals[0], point, terminals[1]].join(" ");
    if (play.selected[slot][relay]) figure.append(svg("polyline", { points, stroke: colour(relay), fill: "none" }));
  });
  const caption = `S1 to S2: ${withUnit(episode.distance_m, "m")}${episode.one_way ? ", one-way" : ""}`;
  figure.append(text(WIDTH - RIGHT, MAP_HEIGHT - 4, "end", caption));
  const taken = [...terminals, ...relays].map((point) => boxAround(...point, 2 * DOT, 2 * DOT));
  taken.push(boxAround(WIDTH, MAP_HEIGHT, 2 * (caption.length * SIGN_WIDTH + RIGHT), 2 * LABEL_HEIGHT));
  const names = [...terminals.map((_, q) => `S${q + 1}`), ...relays.map((_, relay) => `R${relay}`)];
  const labels = [...terminals, ...relays].map(([x, y], i) => {
    const box = freeBox([x, y], names[i].length * SIGN_WIDTH + 2, taken);
    const [x2, y2] = [box.x + box.width / 2, box.y + box.height / 2];
    taken.push(box);
    if (box.far) figure.append(svg("line", { x1: x, y1: y, x2, y2, stroke: "#8b949e", "stroke-width": 0.6 }));
    return filled(text(x2, y2 + 4, "middle", names[i]), i < terminals.length ? {} : { style: `fill: ${colour(i - terminals.length)}` }, []);
  });
  terminals.forEach((point, q) => figure.append(svg("rect", { ...boxAround(...point, 2 * DOT, 2 * DOT), fill: TERMINAL_COLOURS[q] })));
  relays.forEach(([cx, cy], relay) => {
    const on = play.selected[slot][relay], stroke = colour(relay);
    figure.append(svg("circle", { cx, cy, r: DOT, stroke, fill: on ? stroke : "#fff", class: on ? "on" : "idle" }));
  });
  figure.append(...labels);
  return figure;
}

// A chart with a column for each slot, in which a click picks the slot. `draw` gets the x of a slot's start.
function slotChart(slots, slot, height, draw) {
  const step = (WIDTH - LEFT - RIGHT) / slots, x = (b) => LEFT + b * step;
  const figure = svg("svg", { viewBox: `0 0 ${WIDTH} ${height + 16}`, class: "by-slot" });
  figure.append(svg("rect", { x: x(slot), y: 0, width: step, height: height + 16, fill: "#fff1c2" }));
  draw(figure, x, step);
  for (let b = 0; b < slots; b += Math.ceil(slots / 16)) figure.append(text(x(b + 0.5), height + 12, "middle", `${b}`));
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
      if (relay % Math.ceil(12 / row) === 0) figure.append(text(LEFT - 6, (relay + 0.5) * row + 4, "end", `R${relay}`));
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
      `R${relay}`,
      episode.gains_db[slot].map((gains) => gains[relay].toFixed(1)).join(" / "),
      on ? "on" : "idle",
      on ? short(play.split[slot][relay]) : "-",
      on ? withUnit(play.power_w[slot][relay], "W") : "-",
      withUnit(play.stored_j[slot][relay], "J"),
      withUnit(episode.capacity_j[relay], "J"),
    ]),
  );
  const header = row("th", ["relay", "gains to S1 / S2 (dB)", "state", "split", "power", "stored after", "capacity"]);
  return html("div", { class: "wide" }, html("table", {}, header, ...rows));
}

// `both` are the plays on show, which share their scales.
function describe(episode, play, slot, both) {
  if (play.error) return [html("p", { class: "failure" }, `Failed: ${play.error}`)];
  const slots = play.selected.length;
  const top = (key) => largest(both.filter((each) => !each.error).map((each) => largest(each[key])));
  const stores = episode.initial_j.map((initial, relay) => ({
    name: `R${relay}`,
    stroke: colour(relay),
    points: [[0, initial], ...play.stored_j.map((stored, b) => [b + 1, stored[relay]])],
  }));
  const receivers = episode.one_way ? [1] : [0, 1];
  const rates = receivers.map((q) => ({
    name: `at S${q + 1}`,
    stroke: TERMINAL_COLOURS[q],
    points: play.rate.flatMap((rate, b) => [[b, rate[q]], [b + 1, rate[q]]]),
  }));
  // Of what is used, since the limit may differ by relay, or be huge to mean that there is none.
  const topPower = top("power_w") || 1;
  const power = (b, relay) => Math.max(1 + Math.log10(play.power_w[b][relay] / topPower) / POWER_DECADES, 0);
  const powerRange = [10 ** -POWER_DECADES, 1].map((share) => withUnit(share * topPower, "W")).join(" to ");
  return [
    html("p", { class: "score" }, `${episode.rate_title}: ${Number(play.score.toPrecision(4))}`),
    ...(episode.harvest_share ? [html("p", {}, `Time switching: ${short(100 * episode.harvest_share)}% of each slot is for harvesting.`)] : []),
    ...(episode.system ? [html("p", {}, `System: ${episode.system}.`)] : []),
    geometry(episode, play, slot),
    html("h4", {}, `Slot ${slot}: ${receivers.map((q) => `${short(play.rate[slot][q])} ${episode.rate_unit} at S${q + 1}`).join(", ")}`),
    slotTable(episode, play, slot),
    ...(episode.direct_gains_db ? [html("p", {}, `Direct link: ${episode.direct_gains_db[slot].toFixed(1)} dB`)] : []),
    html("h4", {}, `Selected relays${episode.power_splitting ? " and their split (0 to 1, kept for information)" : " (no power splitting)"}`),
    relayBars(play, slot, (b, relay) => play.split[b][relay]),
    html("h4", {}, `Transmit power (${powerRange}, logarithmic)`),
    relayBars(play, slot, power),
    html("h4", {}, "Stored energy"),
    lineChart(slots, slot, stores, Math.max(top("stored_j"), ...episode.initial_j), (value) => withUnit(value, "J")),
    html("h4", {}, `Rate (${episode.rate_unit})`),
    lineChart(slots, slot, rates, top("rate"), short),
  ];
}

function show() {
  const episode = data.episodes[byId("episode").selectedIndex], slots = episode.gains_db.length;
  byId("slot").max = slots - 1;
  const slot = Number(byId("slot").value);
  byId("slot-number").textContent = `${slot} (of 0 to ${slots - 1})`;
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
  byId("explorer").replaceChildren("These episodes are too large to draw; the results folder holds their schedules.");
}
