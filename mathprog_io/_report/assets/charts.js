// Draws charts with Plotly, in the page's style.
"use strict";

const COLOURS = [
  "#2f6db3",
  "#e8923a",
  "#3d9e78",
  "#cf5560",
  "#8468b8",
  "#55b3cf",
  "#d4b334",
  "#9a6b4f",
  "#d984b8",
  "#7f9c3c",
];
const INK = "#17212f";
const SLATE = "#5d6b80";
const GREY = "#aab3bf";
const DASHES = ["solid", "dash", "dot"];
const LINE_HEIGHT = 15;
const LETTER_WIDTH = 7.2;
const SHEET_WIDTH = 640;
const LEAST_BAR_WIDTH = 70;
const MOST_BARS_ACROSS = 200; // more would be slow to draw and too thin to see, so they become areas

/** Plotly reads tags such as <a> in any text, so a user's own must be escaped. */
const inert = (text) =>
  isolated(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

const widthOf = (container) => (isPrinting ? SHEET_WIDTH : container.clientWidth);
const isNarrow = (container) => widthOf(container) < 560;

/**
 * A chart has `labels`, and `series` with a number for each label and perhaps a `name` and a
 * `colour` or the number of a `style`. Its `kind` is "stacked", "grouped" or "lines". `positions` puts the labels on a scale.
 * If it `isHorizontal` they go downwards, and `beside(place)` may give each some texts.
 * A `span` is the lowest and the highest number that its scale shows.
 */
function drawChart(container, chart) {
  keepDrawn(container, () => {
    const names = toldApart(
      chart.series.map((series) => series.name ?? ""),
      28,
    );
    const traces = chart.series.map((series, index) => traceOf(chart, series, names[index]));
    const layout = layoutOf(container, chart);
    container.style.height = `${layout.height}px`;
    const named = isNarrow(container) ? chart.series.filter((series) => series.name) : [];
    setLegend(container, named);
    Plotly.react(container, traces, layout, {
      displaylogo: false,
      displayModeBar: isNarrow(container) ? false : "hover",
      modeBarButtons: [layout.dragmode ? ["toImage", "resetScale2d"] : ["toImage"]],
    });
  });
}

const colourOf = (series) => series.colour ?? COLOURS[(series.style ?? 0) % COLOURS.length];

function traceOf({ labels, kind, isHorizontal, positions }, series, name) {
  // Places stand in for the labels, which may be the same once they are cut.
  const places = positions ?? range(labels.length);
  const about = series.name ? `${inert(series.name)}<br>` : "";
  const trace = {
    name: inert(name),
    x: isHorizontal ? series.numbers : places,
    y: isHorizontal ? places : series.numbers,
    marker: { color: colourOf(series), line: { width: 0 } },
    hoverinfo: "text",
    hovertext: series.numbers.map((n, place) => `${about}${inert(labels[place])}: ${figure(n)}`),
  };
  if (kind === "stacked" && labels.length > MOST_BARS_ACROSS) {
    const area = { stackgroup: "all", fillcolor: trace.marker.color, line: { width: 0 } };
    return { ...trace, ...area, type: "scatter", mode: "lines" };
  }
  if (kind !== "lines") return { ...trace, type: "bar", orientation: isHorizontal ? "h" : "v" };
  const dash = DASHES[Math.floor((series.style ?? 0) / COLOURS.length) % DASHES.length];
  const mode = labels.length > 40 ? "lines" : "lines+markers";
  return { ...trace, type: "scatter", mode, line: { color: trace.marker.color, width: 2, dash } };
}

function layoutOf(container, chart) {
  const { labels, series, kind, isHorizontal, positions, title, beside, span } = chart;
  const joint = isNarrow(container) ? "\n" : "  ";
  const texts = isHorizontal && beside ? labels.map((_, place) => beside(place).join(joint)) : [];
  const textLines = texts.map((text) => text.split("\n"));
  const textWidth = LETTER_WIDTH * Math.max(0, ...textLines.flat().map((line) => line.length));
  const labelAxis = isHorizontal
    ? labelsDownwards(container, labels, widthOf(container) - textWidth - LEAST_BAR_WIDTH - 30)
    : labelsAcross(container, labels, positions, title);
  const numberAxis = {
    gridcolor: "#8894a433",
    zerolinecolor: GREY,
    rangemode: "tozero",
    ...(span && { range: span }),
    exponentformat: "B",
    separatethousands: true,
    fixedrange: true,
    automargin: true,
  };
  const showlegend = !isNarrow(container) && series.some((each) => each.name);
  const labelLines = isHorizontal ? labelAxis.ticktext.map((text) => text.split("<br>")) : [];
  const lineCount = Math.max(1, ...[...labelLines, ...textLines].map((lines) => lines.length));
  const rowHeight = Math.max(LINE_HEIGHT * lineCount + 9, kind === "grouped" && 12 * series.length);
  const legendHeight = showlegend ? 20 * series.length : 0;
  return {
    width: widthOf(container),
    minreducedwidth: 10,
    paper_bgcolor: "#0000",
    plot_bgcolor: "#0000",
    height: isHorizontal ? Math.max(labels.length * rowHeight, legendHeight, 50) + 44 : 300,
    margin: { l: 8, r: 12 + textWidth, t: 14, b: 28 },
    font: { family: getComputedStyle(container).fontFamily, size: 12, color: "#3a4656" },
    barmode: kind === "grouped" ? "group" : "relative",
    bargap: labels.length > 100 ? 0 : labels.length > 4 || isHorizontal ? 0.28 : 0.45,
    xaxis: isHorizontal ? numberAxis : labelAxis,
    yaxis: isHorizontal ? labelAxis : numberAxis,
    annotations: textLines.map((lines, y) => ({
      text: lines.map(inert).join("<br>"),
      align: "right",
      y,
      x: 1,
      xref: "paper",
      xanchor: "right",
      xshift: textWidth + 10,
      showarrow: false,
    })),
    showlegend,
    legend: { traceorder: "normal" },
    hovermode: "closest",
    hoverlabel: { bgcolor: INK, bordercolor: INK, font: { color: "#fff" } },
    dragmode: labelAxis.fixedrange ? false : "zoom",
  };
}

/** On a phone the legend is text above the chart, as Plotly's own would take half the width. */
function setLegend(container, series) {
  if (container.previousElementSibling?.className === "key")
    container.previousElementSibling.remove();
  const entries = series.map((each) =>
    element("span", { style: `--colour: ${colourOf(each)}` }, [each.name]),
  );
  if (entries.length) container.before(element("p", { className: "key" }, entries));
}

/** Each label has two lines of what `room` the figures leave, or three on a phone. */
function labelsDownwards(container, labels, room) {
  const length = Math.min(52, Math.max(10, Math.floor(room / LETTER_WIDTH)));
  const brief = toldApart(labels, Math.floor(length * (isNarrow(container) ? 2.4 : 1.7)));
  const textOf = (line) => `${inert(line)} `;
  return {
    tickvals: range(labels.length),
    ticktext: brief.map((label) => wrapped(label, length).map(textOf).join("<br>")),
    range: [labels.length - 0.5, -0.5],
    showgrid: false,
    zeroline: false,
    fixedrange: true,
    automargin: true,
  };
}

/** As many labels as there is room for. Only a long axis can be zoomed: it stops a phone scrolling. */
function labelsAcross(container, labels, positions, title) {
  const axis = {
    title: { text: inert(title), standoff: 8 },
    showgrid: false,
    zeroline: false,
    fixedrange: labels.length <= 100 || isNarrow(container),
    automargin: true,
  };
  if (positions && labels.length > 12) return { ...axis, tickformat: "~f" };
  const longest = labels.reduce((most, label) => Math.max(most, Math.min(label.length, 20)), 1);
  const room = Math.max(2, Math.floor((0.75 * widthOf(container)) / (8 * longest + 10)));
  const step = labels.length <= 12 ? 1 : Math.ceil(labels.length / room);
  const ticks = range(labels.length).filter((place) => place % step === 0);
  const texts = toldApart(
    ticks.map((place) => labels[place]),
    20,
  );
  return {
    ...axis,
    tickvals: ticks.map((place) => positions?.[place] ?? place),
    ticktext: texts.map(inert),
  };
}

function clearChart(container) {
  redraws.delete(container);
  setLegend(container, []);
  Plotly.purge(container);
  container.style.height = "0";
}
