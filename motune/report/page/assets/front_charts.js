// The charts of a front. `scene` holds the method's points, the one in view, the pins and the test of the limits.

const STATUS_MARKS = {
  verified: { symbol: "circle", sign: "●" },
  unreachable: { symbol: "triangle-up", sign: "▲" },
  dominated: { symbol: "x", sign: "✖" },
};
const WIDEST_JOIN = 0.2; // as a share of the objectives' ranges
const MOST_BACKGROUND_LINES = 60;

const hasValues = (point) => point.values !== null;
const isKnee = (point) => point.id === DATA.front.knee;

function someOf(points) {
  const stride = Math.ceil(points.length / MOST_BACKGROUND_LINES);
  return points.filter((_, i) => i % stride === 0 || i === points.length - 1);
}

// Pairs of points close enough to join. Across a wide gap nothing is known, and the front may be broken.
function neighbours(points) {
  const sorted = points.filter((point) => point.status !== "dominated").sort((a, b) => a.values[0] - b.values[0]);
  const pairs = sorted.slice(1).map((point, i) => [sorted[i], point]);
  return pairs.filter(([a, b]) => Math.hypot(a.place[0] - b.place[0], a.place[1] - b.place[1]) < WIDEST_JOIN);
}

function pointTrace(points, scene, coordinates, size) {
  return {
    ...coordinates,
    mode: "markers",
    customdata: points.map((point) => point.id),
    hovertext: points.map((point) => point.id),
    hoverinfo: "text",
    marker: {
      size: points.map((point) => (isKnee(point) ? 1.7 * size : size)),
      symbol: points.map((point) => (isKnee(point) ? "star" : STATUS_MARKS[point.status].symbol)),
      color: points.map((point) => (isKnee(point) ? COLOURS.red : COLOURS[point.status])),
      opacity: points.map((point) => (scene.allows(point) ? 1 : 0.13)),
      line: { color: "#fff", width: 1 },
    },
  };
}

function drawPlane(chart, pair, scene, events) {
  const at = (points) => inPlane(points.filter(hasValues).map((point) => point.values), pair);
  const ring = (points, marker) => ({ ...at(points), mode: "markers", hoverinfo: "skip", marker });
  const points = scene.points.filter(hasValues);
  const alone = DATA.pairs.length === 1;
  const size = alone ? 10 : 8;
  const traces = [
    pointTrace(points, scene, at(points), size),
    ring(points.filter((point) => point.anchor), { symbol: "square-open", size: size + 6, color: COLOURS.grey }),
    ...scene.pins.map((pin) => ring([pin.point], { symbol: "circle-open", size: 2 * size, color: pin.colour, line: { width: 3 } })),
  ];
  const behind = [lineTrace(joined(alone ? neighbours(points).map(at) : []), { color: "#c3dcec", width: 2 }), ring([scene.shown], halo(3 * size))];
  draw(chart, [...behind, ...traces], planeLayout(pair, DATA.front.limits), { tools: true, ...events });
}

function drawParallel(chart, scene, events) {
  const axes = DATA.objectives.map((_, i) => i);
  const points = scene.points.filter(hasValues);
  const across = (some) => joined(some.filter(hasValues).map((point) => ({ x: axes, y: point.place })));
  const nodes = points.flatMap((point) => axes.map(() => point));
  const traces = [
    lineTrace(across(points.filter((point) => !scene.allows(point))), { color: "#eef1f4", width: 1 }),
    lineTrace(across(points.filter(scene.allows)), { color: "#a9cbe2", width: 1 }),
    ...scene.pins.map((pin) => lineTrace(across([pin.point]), { color: pin.colour, width: 2 })),
    lineTrace(across([scene.shown]), { color: COLOURS.verified, width: 3 }),
    pointTrace(nodes, scene, { x: points.flatMap(() => axes), y: points.flatMap((point) => point.place) }, 6),
  ];
  const layout = {
    xaxis: axis("", [-0.2, axes.length - 0.8], { tickvals: axes, ticktext: DATA.objectives.map((each) => plain(each.name)) }),
    yaxis: axis("", undefined, { tickvals: [0, 1], ticktext: ["best", "worst"] }),
  };
  draw(chart, traces, layout, events);
}

function drawSignal(chart, index, scene) {
  const signal = DATA.front.signals[index];
  const shape = signal.stairs ? "hv" : "linear";
  const of = (points) => joined(points.filter((point) => point.courses.length).map((point) => course(point.courses[index])));
  const traces = [
    lineTrace(of(someOf(scene.points.filter(scene.allows))), { color: "#d5dde5", width: 1, shape }),
    ...scene.pins.map((pin) => lineTrace(of([pin.point]), { color: pin.colour, width: 1.8, shape }, pin.point.id)),
    lineTrace(of([scene.shown]), { color: COLOURS.verified, width: 2.4, shape }, scene.shown.id),
  ];
  const setpoint = signal.setpoint === null ? [] : [level(signal.setpoint, COLOURS.ink, "5px,4px")];
  draw(chart, traces, timeLayout(signal, setpoint));
}
