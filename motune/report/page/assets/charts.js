// What all parts of the page share. Users' text enters the document only as text nodes, and Plotly only through `plain`.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const COLOURS = DATA.colours;
const byId = (id) => document.getElementById(id);
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const tag = (text, tone = "") => make("span", { className: `tag ${tone}` }, text);
const symbol = (sign, colour) => make("i", { className: "symbol", style: `color: ${colour}` }, sign);

function showKey(id, entries) {
  byId(id).replaceChildren(...entries.map(([sign, colour, text]) => make("span", {}, symbol(sign, colour), text)));
}

function showTable(id, header, rows) {
  const row = (cell, cells) => make("tr", {}, ...cells.map((each) => make(cell, {}, each)));
  const body = make("tbody", {}, ...rows.map((cells) => row("td", cells)));
  byId(id).replaceChildren(make("thead", {}, row("th", header)), body);
  return [...body.rows];
}

// Returns a function that marks the tab with a given index.
function makeTabs(id, labels, choose) {
  const buttons = labels.map((label, i) => make("button", { type: "button", onclick: () => choose(i) }, label));
  byId(id).replaceChildren(...buttons);
  return (chosen) => buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === chosen));
}

async function copyCommand(code, button) {
  getSelection().selectAllChildren(byId(code));
  try {
    await navigator.clipboard.writeText(byId(code).textContent);
    byId(button).textContent = "Copied";
  } catch {
    // A browser may refuse the clipboard to a local file. The command is selected, for the user to copy.
    byId(button).textContent = "Press Ctrl+C";
  }
}

// The arrow keys step through the tunings while those are in view, and otherwise along the front.
function onArrows(part, move) {
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.target.matches("input") || event.altKey || event.ctrlKey || event.metaKey) return;
    const onTunings = DATA.tunings && (!DATA.front || byId("front").getBoundingClientRect().top > innerHeight / 2);
    if (part !== (onTunings ? "tunings" : "front")) return;
    event.preventDefault();
    move(step);
  });
}

// A row that is one cell short ends with the reason why there are no margins.
function showMargins(id, first, rows) {
  const header = [...first, "input", "gain factor", "extra delay"];
  for (const row of showTable(id, header, rows)) {
    if (row.cells.length < header.length) Object.assign(row.lastChild, { colSpan: 2, className: "caption" });
  }
}

function clearCharts(id) {
  byId(id).querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  byId(id).replaceChildren();
}

function addChart(id, caption) {
  const chart = make("div", { className: "chart" });
  byId(id).append(caption === undefined ? chart : make("figure", {}, make("figcaption", {}, caption), chart));
  return chart;
}

function axis(title, range, more = {}) {
  return {
    title: { text: plain(title), standoff: 8, font: { size: 12, color: COLOURS.ink } },
    range: range && [...range], // Plotly writes into it when the user zooms
    gridcolor: COLOURS.faint,
    linecolor: "#b9c3cd",
    showline: true,
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    minexponent: 4,
    ...more,
  };
}

function draw(chart, traces, layout, { tools = false, onclick, onhover } = {}) {
  const fresh = !chart.data;
  const common = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: COLOURS.grey },
    margin: { l: 50, r: 12, t: 8, b: 36 },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: COLOURS.ink, bordercolor: COLOURS.ink, font: { color: "#fff", size: 12 } },
    uirevision: "kept",
  };
  Plotly.react(chart, traces, { ...common, ...layout }, {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    showTips: false,
    displayModeBar: tools && "hover",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
  if (fresh && onclick) chart.on("plotly_click", (event) => onclick(event.points[0].customdata));
  if (fresh && onhover) {
    chart.on("plotly_hover", (event) => onhover(event.points[0].customdata));
    chart.on("plotly_unhover", () => onhover(null));
  }
}

// Many lines as one trace, which draws far quicker than one trace each.
function joined(lines) {
  return { x: lines.flatMap((line) => [...line.x, null]), y: lines.flatMap((line) => [...line.y, null]) };
}

const course = (curve) => ({ x: DATA.clocks[curve.clock], y: curve.y });
const inPlane = (rows, [i, j]) => ({ x: rows.map((row) => row[i]), y: rows.map((row) => row[j]) });

function lineTrace(points, line, name) {
  const hover = name ? { hoverinfo: "x+y+text", hovertext: plain(name) } : { hoverinfo: "skip" };
  return { ...points, mode: "lines", line, ...hover };
}

const halo = (size) => ({ size, color: "rgba(0, 114, 178, 0.14)", opacity: 1, line: { color: COLOURS.verified, width: 1.5 } });

function level(y, color, dash) {
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, dash, width: 1.3 } };
}

const boundsInView = (signal) =>
  signal.bounds.filter((each) => each !== null && each >= signal.limits[0] && each <= signal.limits[1]);

function timeLayout(signal, shapes) {
  return {
    xaxis: axis(DATA.time, undefined, { nticks: 6, title: { text: plain(DATA.time), standoff: 4, font: { size: 11 } } }),
    yaxis: axis("", signal.limits, { nticks: 5 }),
    shapes: [...boundsInView(signal).map((each) => level(each, COLOURS.red, "2px,3px")), ...shapes],
  };
}

function planeLayout([i, j], limits) {
  return { xaxis: axis(DATA.objectives[i].label, limits[i]), yaxis: axis(DATA.objectives[j].label, limits[j]) };
}
