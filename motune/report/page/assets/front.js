// Choosing a point: hovering previews one; a click, the slider or an arrow key selects it.

function showPoint(point) {
  const verified = point.status === "verified";
  byId("point-id").textContent = point.id;
  byId("point-tags").replaceChildren(
    tag(point.status, verified ? "good" : "bad"),
    ...(isKnee(point) ? [tag("knee")] : []),
    ...(point.anchor ? [tag("anchor")] : []),
  );
  byId("point-objectives").replaceChildren(...DATA.objectives.map((objective, i) => objectiveRow(point, objective, i)));
  byId("point-words").replaceChildren(
    ...(verified ? [] : [make("p", { className: "notice" }, `This point cannot be picked: ${point.reason ?? point.status}`)]),
    ...point.words.map((words) => make("p", { className: "words" }, words)),
  );
  byId("point-constants").replaceChildren(
    ...point.constants.flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]),
  );
  byId("point-verdicts").replaceChildren(
    ...(point.verdicts.length ? [make("p", { className: "caption" }, "In closed loop")] : []),
    ...point.verdicts.map(([text, sound]) => tag(text, sound ? "good" : "bad")),
  );
  byId("use").hidden = !point.command;
  byId("command").textContent = point.command ?? "";
  byId("copy").textContent = "Copy";
}

function objectiveRow(point, objective, i) {
  const verified = point.status === "verified";
  const gauge = () => {
    const dot = make("i", { style: `left: ${100 * Math.min(Math.max(point.place[i], 0), 1)}%` });
    return make("div", { className: "gauge" }, "best", make("div", { className: "track" }, dot), "worst");
  };
  return make(
    "div",
    { className: "objective" },
    make("h3", {}, objective.name, make("small", {}, objective.maximize ? "maximised" : "")),
    make("span", { className: "caption" }, verified ? "weight" : "weight, not verified"),
    make("div", {}, make("span", { className: "value" }, point.valueTexts[i]), make("small", {}, objective.unit)),
    make("span", { className: verified ? "weight" : "weight doubtful" }, point.weightTexts[i]),
    ...(point.place ? [gauge()] : []),
  );
}

class FrontExplorer {
  constructor(front) {
    this.front = front;
    this.methods = Object.keys(front.methods);
    this.byName = new Map(Object.values(front.methods).flat().map((point) => [point.id, point]));
    this.method = front.method;
    this.pins = [];
    this.hovered = null;
    this.limits = DATA.objectives.map(() => null);
    const verified = this.points.filter((point) => point.status === "verified");
    this.selected = this.points.find(isKnee) ?? verified[verified.length >> 1] ?? this.points[0];
    this.buildCharts();
    this.buildControls();
    this.showText();
    this.redraw();
  }

  get points() {
    return this.front.methods[this.method];
  }

  get allowed() {
    return this.points.filter(this.allows);
  }

  allows = (point) =>
    this.limits.every((limit, i) => {
      if (limit === null) return true;
      return hasValues(point) && (DATA.objectives[i].maximize ? point.values[i] >= limit : point.values[i] <= limit);
    });

  buildCharts() {
    const events = {
      onclick: (id) => this.select(this.byName.get(id)),
      onhover: (id) => {
        const point = this.byName.get(id) ?? null;
        if (point === this.hovered) return;
        this.hovered = point;
        this.update();
      },
    };
    this.views = DATA.pairs.map((pair) => {
      const chart = addChart("views");
      return (scene) => drawPlane(chart, pair, scene, events);
    });
    if (DATA.objectives.length > 2) {
      const chart = addChart("views");
      this.views.push((scene) => drawParallel(chart, scene, events));
    }
    const { signals, first, notes } = this.front;
    this.signalCharts = signals.slice(0, first).map((signal) => addChart("signals", signal.label));
    byId("trajectories").hidden = !signals.length;
    byId("signal-notes").textContent = notes.join(" ");
    Object.assign(byId("more-signals"), {
      hidden: signals.length === first,
      textContent: `Show ${signals.length - first} more`,
      onclick: () => {
        this.signalCharts.push(...signals.slice(first).map((signal) => addChart("signals", signal.label)));
        byId("more-signals").hidden = true;
        this.update();
      },
    });
  }

  buildControls() {
    const [first, second] = DATA.objectives;
    const many = DATA.objectives.length > 2;
    this.markMethod = makeTabs("methods", this.methods.map((name) => name.toUpperCase()), (i) => {
      this.method = this.methods[i];
      this.selectNearest();
    });
    const reversed = !many && this.points[0].place?.[0] > this.points.at(-1).place?.[0];
    byId("slider-start").textContent = `best ${(reversed ? second : first).name}`;
    byId("slider-end").textContent = many ? `worst ${first.name}` : `best ${(reversed ? first : second).name}`;
    byId("slider").oninput = (event) => this.select(this.allowed[event.target.valueAsNumber]);
    byId("pin").onclick = () => this.togglePin(this.selected);
    byId("copy").onclick = () => copyCommand("command", "copy");
    if (many) {
      this.limitCount = make("p", { id: "limit-count", className: "caption" });
      byId("limits").append(this.limitCount, ...DATA.objectives.map((each, i) => this.limitSlider(each, i)));
    }
    onArrows("front", (step) => this.select(this.allowed[this.allowed.indexOf(this.selected) + step]));
  }

  limitSlider(objective, i) {
    const [best, worst] = objective.maximize ? [...this.front.extremes[i]].reverse() : this.front.extremes[i];
    const text = make("span", {}, `${objective.name}: no limit`);
    const oninput = (event) => {
      const share = event.target.valueAsNumber / 100;
      // The limit that is applied is the one that is shown; at the tight end, rounding must not shut out the best point.
      const limit = share ? Number((best + share * (worst - best)).toPrecision(5)) : best;
      this.limits[i] = share === 1 ? null : limit;
      const relation = `${objective.maximize ? "≥" : "≤"} ${Number(limit.toPrecision(5))} ${objective.unit}`;
      text.textContent = share === 1 ? `${objective.name}: no limit` : `${objective.name} ${relation}`;
      this.selectNearest();
    };
    return make("label", {}, text, make("input", { type: "range", min: 0, max: 100, value: 100, oninput }));
  }

  select(point) {
    this.selected = point ?? this.selected;
    this.hovered = null;
    this.update();
  }

  selectNearest() {
    const from = this.selected.place;
    const distance = (point) => (from && point.place ? Math.hypot(...from.map((x, i) => x - point.place[i])) : Infinity);
    const verified = this.allowed.filter((point) => point.status === "verified");
    const choices = [verified, this.allowed, this.points].find((some) => some.length);
    const nearest = choices.reduce((best, point) => (distance(point) < distance(best) ? point : best));
    this.select(this.allowed.includes(this.selected) ? this.selected : nearest);
  }

  togglePin(point) {
    const others = this.pins.filter((pin) => pin.point !== point);
    const uses = (colour) => others.filter((pin) => pin.colour === colour).length;
    const colour = COLOURS.pins.reduce((rarest, each) => (uses(each) < uses(rarest) ? each : rarest));
    this.pins = others.length < this.pins.length ? others : [...others, { point, colour }];
    const rows = this.pins.map(({ point, colour }) => [
      make("span", {}, symbol("●", colour), make("button", { onclick: () => this.jumpTo(point) }, point.id)),
      ...point.valueTexts,
      ...point.weightTexts,
      point.status,
      make("button", { className: "unpin", onclick: () => this.togglePin(point) }, "Unpin"),
    ]);
    const header = [...DATA.objectives.map((each) => each.label), ...DATA.objectives.map((each) => `weight on ${each.name}`)];
    showTable("pins", ["point", ...header, "status", ""], rows);
    byId("pinned").hidden = !rows.length;
    this.update();
  }

  jumpTo(point) {
    this.method = this.methods.find((name) => this.front.methods[name].includes(point));
    this.select(point);
  }

  // Text changes at once. Charts wait for the next frame, so a quick drag does not queue up drawings.
  update() {
    this.showText();
    this.frame ??= requestAnimationFrame(() => this.redraw());
  }

  showText() {
    const shown = this.hovered ?? this.selected;
    const allowed = this.allowed;
    showPoint(shown);
    if (!this.allows(shown)) byId("point-tags").append(tag("outside the limits", "bad"));
    this.markMethod(this.methods.indexOf(this.method));
    Object.assign(byId("slider"), { max: Math.max(allowed.length - 1, 0), disabled: allowed.length < 2 });
    byId("slider").value = Math.max(allowed.indexOf(this.selected), 0);
    byId("slider").setAttribute("aria-valuetext", this.selected.id);
    byId("pin").textContent = this.pins.some((pin) => pin.point === shown) ? "Unpin" : "Pin";
    byId("pin").disabled = !hasValues(shown);
    if (this.limitCount) this.limitCount.textContent = `${allowed.length} of ${this.points.length} points meet the limits`;
    const count = (status) => this.points.filter((point) => point.status === status).length;
    showKey("front-key", [
      ...Object.entries({ ...STATUS_MARKS, failed: { sign: "!" } })
        .filter(([status]) => count(status))
        .map(([status, mark]) => [mark.sign, COLOURS[status], `${count(status)} ${status}`]),
      ...(this.points.some(isKnee) ? [["★", COLOURS.red, "knee"]] : []),
      ["□", COLOURS.grey, "anchor"],
      ["← →", COLOURS.grey, "step along the front"],
    ]);
    showKey("trajectory-key", [
      ["━", COLOURS.verified, shown.id],
      ...this.pins.map((pin) => ["━", pin.colour, pin.point.id]),
      ["━", "#c6d0da", "other points"],
      ["╍", COLOURS.ink, "set point"],
      ["┉", COLOURS.red, "bound"],
    ]);
  }

  redraw() {
    this.frame = null;
    const scene = { points: this.points, shown: this.hovered ?? this.selected, pins: this.pins, allows: this.allows };
    this.views.forEach((view) => view(scene));
    this.signalCharts.forEach((chart, i) => drawSignal(chart, i, scene));
  }
}

if (DATA.front) new FrontExplorer(DATA.front);
