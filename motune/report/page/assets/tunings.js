// The tunings that `tune` found. The selected one is shown beside the case's present weights.

const TUNING_MARKS = {
  "closed loop": { symbol: "circle", sign: "●", colour: COLOURS.verified, size: 10 },
  "misses a limit": { symbol: "triangle-up", sign: "▲", colour: COLOURS.unreachable, size: 10 },
  recommended: { symbol: "star", sign: "★", colour: COLOURS.green, size: 18 },
  "present weights": { symbol: "diamond-open", sign: "◇", colour: COLOURS.ink, size: 15 },
};

function fenceShapes({ axis, value, floor }, spans) {
  const far = spans[axis][floor ? 0 : 1];
  if (far < value !== floor) return [];
  const [along, across] = axis ? ["y", "x"] : ["x", "y"];
  const reach = (end) => ({ [`${along}0`]: value, [`${along}1`]: end, [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1 });
  return [
    { type: "rect", ...reach(far), fillcolor: `${COLOURS.red}10`, line: { width: 0 }, layer: "below" },
    { type: "line", ...reach(value), line: { color: COLOURS.red, dash: "2px,3px", width: 1.3 } },
  ];
}

function drawTunings(chart, plane, named, selected, onclick) {
  const at = (placed) => inPlane(placed.map(([, place]) => place), [0, 1]);
  const isPresent = ([id]) => id === "present";
  const placed = [...plane.places.filter(isPresent), ...plane.places.filter((each) => !isPresent(each))];
  const along = placed.filter((each) => plane.joined && !isPresent(each)).sort((a, b) => a[1][0] - b[1][0]);
  const marks = placed.map(([id]) => TUNING_MARKS[named.get(id).standing]);
  const traces = [
    {
      ...lineTrace(inPlane(plane.best, [0, 1]), { color: COLOURS.grey, width: 1.3 }),
      mode: plane.joined ? "lines+markers" : "markers",
      marker: { color: "#fff", size: 5, line: { color: COLOURS.grey, width: 1 } },
    },
    lineTrace(at(along), { color: "#c3dcec", width: 2 }),
    { ...at(placed.filter(([id]) => id === selected.id)), mode: "markers", hoverinfo: "skip", marker: halo(28) },
    {
      ...at(placed),
      mode: "markers",
      customdata: placed.map(([id]) => id),
      hovertext: placed.map(([id]) => `${id}: ${named.get(id).verdict}`),
      hoverinfo: "text",
      marker: {
        size: marks.map((each) => each.size),
        symbol: marks.map((each) => each.symbol),
        color: marks.map((each) => each.colour),
        opacity: 1,
        line: { color: "#fff", width: 1 },
      },
    },
  ];
  const [xaxis, yaxis] = plane.labels.map((label, i) => axis(label, plane.spans[i]));
  draw(chart, traces, { xaxis, yaxis, shapes: plane.fences.flatMap((each) => fenceShapes(each, plane.spans)) }, { tools: true, onclick });
}

class TuningExplorer {
  constructor({ points, opening, planes, notes, scenarios }) {
    Object.assign(this, { planes, scenarios, named: new Map(points.map((each) => [each.id, each])) });
    this.present = this.named.get("present");
    this.points = points.filter((each) => each !== this.present);
    this.selected = this.named.get(opening) ?? points[0];
    this.charts = planes.map(() => addChart("tuning-views"));
    byId("tuning-notes").textContent = notes.join(" ");
    showKey("tuning-key", [
      ...(planes[0].best.length ? [["○", COLOURS.grey, "limit of performance"]] : []),
      ...Object.entries(TUNING_MARKS)
        .filter(([name]) => points.some((each) => each.standing === name))
        .map(([name, mark]) => [mark.sign, mark.colour, name]),
      ...(planes.some((each) => each.fences.length) ? [["┉", COLOURS.red, "limit asked for"]] : []),
    ]);
    Object.assign(byId("tuning-slider"), {
      max: Math.max(this.points.length - 1, 0),
      disabled: this.points.length < 2,
      oninput: (event) => this.select(this.points[event.target.valueAsNumber]),
    });
    byId("tuning-copy").onclick = () => copyCommand("tuning-command", "tuning-copy");
    onArrows("tunings", (step) => this.select(this.points[byId("tuning-slider").valueAsNumber + step]));
    this.markScenario = makeTabs("tuning-scenarios", scenarios.map((each) => each.name), (i) => this.open(i));
    this.open(0);
  }

  // The selected tuning, and the present weights unless they are the selection.
  get compared() {
    return [this.selected, ...(this.present && this.present !== this.selected ? [this.present] : [])];
  }

  open(index) {
    this.scenario = this.scenarios[index];
    this.markScenario(index);
    clearCharts("tuning-runs");
    this.panels = this.scenario.panels.map((panel) => addChart("tuning-runs", panel.label));
    this.select(this.selected);
  }

  // Text changes at once. Charts wait for the next frame, so a quick drag does not queue up drawings.
  select(point) {
    this.selected = point ?? this.selected;
    this.showTuning();
    this.showFigures();
    this.frame ??= requestAnimationFrame(() => this.redraw());
  }

  showTuning() {
    const { selected, compared } = this;
    const [, other] = compared;
    if (selected !== this.present) byId("tuning-slider").value = this.points.indexOf(selected);
    byId("tuning-slider").setAttribute("aria-valuetext", selected.id);
    byId("tuning-id").textContent = selected.id;
    byId("tuning-tags").replaceChildren(
      ...(selected.standing === "recommended" ? [tag("recommended", "good")] : []),
      ...(selected.knee ? [tag("knee")] : []),
      tag(selected.verdict, selected.verdict === "settled" ? "good" : "bad"),
    );
    const row = (name, cell) => [name, ...compared.map(cell)];
    showTable("tuning-values", ["", selected.id, ...(other ? [other.id] : [])], [
      ...DATA.objectives.map(({ name }, i) => row(`weight on ${name}`, (each) => make("b", {}, each.weightTexts[i]))),
      ...selected.constants.map(([name], i) => row(name, (each) => each.constants[i][1])),
      ...DATA.objectives.map(({ label }, i) => row(label, (each) => each.valueTexts[i])),
      ...selected.figures.map(([name], i) => row(name, ({ figures }) => tag(figures[i][1], figures[i][2] ? "good" : "bad"))),
    ]);
    byId("tuning-words").replaceChildren(...selected.warnings.map((text) => make("p", { className: "notice" }, text)));
    byId("tuning-use").hidden = !selected.command;
    byId("tuning-command").textContent = selected.command ?? "";
    byId("tuning-copy").textContent = "Copy";
  }

  showFigures() {
    const { scenario, compared } = this;
    const runs = compared.map((each) => scenario.runs[each.id]);
    const colour = (each) => (each === this.present ? COLOURS.present : COLOURS.verified);
    this.colours = new Map(compared.map((each) => [each.id, colour(each)]));
    showKey("tuning-run-key", [
      ...compared.map((each, i) => ["━", colour(each), `${each.id}: ${runs[i].verdict}`]),
      ["━", "#c6d0da", "other tunings"],
      ...runKeys(scenario),
    ]);
    byId("tuning-run-notes").textContent = scenario.notes.join(" ");
    const metrics = runs.map((run) => new Map(run.metrics.map(([name, mean, worst]) => [name, mean === worst ? mean : `${mean} (${worst})`])));
    const names = new Set(metrics.flatMap((each) => [...each.keys()]));
    byId("tuning-metric-title").textContent = `Metrics in ${scenario.name}`;
    showTable("tuning-metrics", ["metric", ...compared.map((each) => each.id)], [...names].map((name) => [name, ...metrics.map((each) => each.get(name) ?? "–")]));
    const margins = compared.flatMap((each) => each.margins.map((cells) => [each.id, ...cells]));
    showMargins("tuning-margins", ["tuning", "scenario"], margins);
    byId("tuning-margins").hidden = !margins.length;
    byId("tuning-no-margins").hidden = this.selected.margins.length > 0;
  }

  redraw() {
    this.frame = null;
    const { scenario, selected } = this;
    this.charts.forEach((chart, i) => drawTunings(chart, this.planes[i], this.named, selected, (id) => this.select(this.named.get(id))));
    this.panels.forEach((chart, i) => {
      drawRuns(chart, { ...scenario.panels[i], limits: scenario.runs[selected.id].axes[i] }, scenario, this.colours);
    });
  }
}

if (DATA.tunings) new TuningExplorer(DATA.tunings);
