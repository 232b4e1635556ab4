// The closed loop, one scenario at a time. Choosing a candidate fades the others.

const STANDINGS = {
  "kept rank": { symbol: "circle", sign: "●", colour: COLOURS.verified },
  "not dominated": { symbol: "diamond", sign: "◆", colour: COLOURS.verified },
  "lost rank": { symbol: "triangle-up", sign: "▲", colour: COLOURS.unreachable },
  dominated: { symbol: "x", sign: "✖", colour: COLOURS.red },
};
const ROLE_KEYS = {
  setpoint: ["╍", COLOURS.ink, "set point"],
  estimate: ["┉", COLOURS.grey, "estimate"],
  measured: ["·", COLOURS.grey, "measured"],
  spread: ["█", "#c6d0da", "spread over seeds"],
  failed: ["✖", COLOURS.red, "failed solve"],
  end: ["■", COLOURS.grey, "run cut short"],
};

function curveTraces(curve, panel, color) {
  const points = course(curve);
  const shape = panel.stairs ? "hv" : "linear";
  const marks = (marker, name) => [{ ...points, mode: "markers", marker, hoverinfo: "x+y+text", hovertext: plain(name) }];
  switch (curve.role) {
    case "spread":
      return [
        lineTrace({ x: points.x, y: curve.low }, { width: 0, shape }),
        { ...lineTrace(points, { width: 0, shape }), fill: "tonexty", fillcolor: `${color}29` },
      ];
    case "setpoint":
      return [lineTrace(points, { color, width: 1.3, dash: "5px,4px", shape: "hv" }, "set point")];
    case "estimate":
      return [lineTrace(points, { color, width: 1.5, dash: "2px,2px" }, `${curve.candidate}: estimate`)];
    case "measured":
      return marks({ color: COLOURS.grey, size: 3, opacity: 0.6 }, `${curve.candidate}: measured`);
    case "failed":
      return marks({ color: COLOURS.red, symbol: "x", size: 7 }, `${curve.candidate}: failed solve`);
    case "end":
      return marks({ color, symbol: "square", size: 8 }, `${curve.candidate}: cut short`);
    default:
      return [lineTrace(points, { color, width: 1.6, shape }, curve.candidate ?? "plant")];
  }
}

function runKeys({ panels, eventTimes }) {
  const roles = new Set(panels.flatMap((panel) => panel.curves.map((curve) => curve.role)));
  return [
    ...Object.keys(ROLE_KEYS).filter((role) => roles.has(role)).map((role) => ROLE_KEYS[role]),
    ...(panels.some((panel) => boundsInView(panel).length) ? [["┉", COLOURS.red, "bound"]] : []),
    ...(eventTimes.length ? [["│", COLOURS.grey, "event"]] : []),
  ];
}

// Candidates without a colour fade.
function drawRuns(chart, panel, scenario, colours) {
  const faded = (curve) => curve.candidate !== null && !colours.has(curve.candidate);
  const others = panel.curves.filter((curve) => faded(curve) && curve.role === "run").map(course);
  const traces = [
    lineTrace(joined(others), { color: "#dde3e9", width: 1.2, shape: panel.stairs ? "hv" : "linear" }),
    ...panel.curves
      .filter((curve) => !faded(curve))
      .flatMap((curve) => curveTraces(curve, panel, colours.get(curve.candidate) ?? COLOURS.ink)),
  ];
  const line = { color: "#a5b0bb", width: 1 };
  const events = scenario.eventTimes.map((x) => ({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line, layer: "below" }));
  draw(chart, traces, timeLayout(panel, events));
}

function drawOutcomes(chart, pair, scenario, chosen, onclick) {
  const placed = scenario.candidates.filter((each) => each.achieved);
  const links = placed.filter((each) => each.promised).map((each) => inPlane([each.promised, each.achieved], pair));
  const bars = (i) => ({
    visible: placed.some((each) => each.extremes),
    array: placed.map((each) => (each.extremes ? each.extremes[1][i] - each.achieved[i] : 0)),
    arrayminus: placed.map((each) => (each.extremes ? each.achieved[i] - each.extremes[0][i] : 0)),
    symmetric: false,
    color: "#8fbcd9",
    thickness: 1,
    width: 0,
  });
  const traces = [
    lineTrace(joined(links), { color: "#b9c3cd", width: 1, dash: "2px,2px" }),
    {
      ...lineTrace(inPlane(scenario.openLoop, pair), { color: "#a5b0bb", width: 1.3 }),
      mode: DATA.pairs.length === 1 ? "lines+markers" : "markers",
      marker: { color: "#fff", size: 5, line: { color: COLOURS.grey, width: 1 } },
    },
    {
      ...inPlane(placed.map((each) => each.achieved), pair),
      mode: "markers",
      customdata: placed.map((each) => each.label),
      hovertext: placed.map((each) => plain(`${each.label}: ${each.verdict}, ${each.standing}`)),
      hoverinfo: "text",
      error_x: bars(pair[0]),
      error_y: bars(pair[1]),
      marker: {
        size: placed.map((each) => (each.label === chosen ? 17 : 9)),
        symbol: placed.map((each) => STANDINGS[each.standing].symbol),
        color: placed.map((each) => STANDINGS[each.standing].colour),
        opacity: 1,
        line: { color: "#fff", width: 1 },
      },
    },
  ];
  draw(chart, traces, planeLayout(pair, scenario.limits), { tools: true, onclick });
}

class LoopExplorer {
  constructor(scenarios) {
    this.scenarios = scenarios;
    this.chosen = null;
    const labels = scenarios.map((each) => make("span", {}, each.name, each.candidates.every((c) => c.sound) ? "" : " ⚠"));
    this.markScenario = makeTabs("scenarios", labels, (i) => this.open(i));
    this.open(0);
  }

  open(index) {
    const scenario = (this.scenario = this.scenarios[index]);
    if (!scenario.candidates.some((each) => each.label === this.chosen)) this.chosen = null;
    this.markScenario(index);
    byId("run-notices").replaceChildren(...scenario.notices.map((text) => make("p", { className: "notice" }, text)));
    byId("events").replaceChildren(...scenario.events.map((text) => make("li", {}, text)));
    byId("event-log").hidden = !scenario.events.length;
    byId("loop-front").hidden = !scenario.hasFront;
    byId("outcomes").className = scenario.hasFront && DATA.pairs.length === 1 ? "beside" : "";
    byId("loop-notes").textContent = scenario.frontNotes.join(" ");
    this.showVerdicts();
    this.showKeys();
    clearCharts("loop-views");
    clearCharts("runs");
    this.planes = scenario.hasFront ? DATA.pairs.map(() => addChart("loop-views")) : [];
    this.panels = scenario.panels.map((panel) => addChart("runs", panel.label));
    this.redraw();
  }

  showVerdicts() {
    const { candidates } = this.scenario;
    const cells = candidates.map((each) => [
      make("button", { type: "button" }, symbol("━", each.colour), each.label),
      tag(each.verdict, each.sound ? "good" : "bad"),
      ...DATA.objectives.map((_, i) => each.valueTexts[i] ?? "–"),
      each.remarks,
    ]);
    this.rows = showTable("verdicts", ["candidate", "verdict", ...DATA.objectives.map((each) => each.label), ""], cells);
    this.rows.forEach((row, i) => (row.onclick = () => this.choose(candidates[i].label)));
  }

  showKeys() {
    const { candidates, openLoop } = this.scenario;
    const standings = Object.entries(STANDINGS).filter(([name]) => candidates.some((c) => c.achieved && c.standing === name));
    showKey("loop-key", [...(openLoop.length ? [["○", COLOURS.grey, "open loop"]] : []), ...standings.map(([name, mark]) => [mark.sign, mark.colour, name])]);
    showKey("run-key", runKeys(this.scenario));
  }

  choose(label) {
    this.chosen = label === this.chosen ? null : label;
    this.redraw();
  }

  redraw() {
    const { scenario, chosen } = this;
    this.rows.forEach((row, i) => row.classList.toggle("chosen", scenario.candidates[i].label === chosen));
    const absent = chosen !== null && !scenario.drawn.includes(chosen);
    const apology = absent ? [`The curves of ${chosen} are not in this page. Validate it alone to see them.`] : [];
    byId("run-notes").textContent = [...apology, ...scenario.notes].join(" ");
    const detailed = scenario.candidates.find((each) => each.label === chosen || scenario.candidates.length === 1);
    byId("metric-list").hidden = !detailed?.metrics.length;
    byId("metric-title").textContent = `Metrics of ${detailed?.label}${detailed?.weights ? `, with the weights ${detailed.weights}` : ""}`;
    showTable("metrics", ["metric", "mean over seeds", "worst"], detailed?.metrics ?? []);
    byId("margin-list").hidden = !detailed?.margins.length;
    showMargins("margins", ["scenario"], detailed?.margins ?? []);
    this.planes.forEach((chart, i) => drawOutcomes(chart, DATA.pairs[i], scenario, chosen, (label) => this.choose(label)));
    const lit = scenario.candidates.filter((each) => chosen === null || each.label === chosen);
    const colours = new Map(lit.map((each) => [each.label, each.colour]));
    this.panels.forEach((chart, i) => drawRuns(chart, scenario.panels[i], scenario, colours));
  }
}

if (DATA.scenarios) new LoopExplorer(DATA.scenarios);
