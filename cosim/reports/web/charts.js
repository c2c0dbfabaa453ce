// Draws with Plotly the panels that charts.py has read from a figure. Each is drawn when it comes near the screen.
const PIXELS_A_POINT = 1.45, PIXELS_AN_INCH = 120, CLEAR = "#00000000";
const GLYPHS = {
  circle: "●○", square: "■□", diamond: "◆◇", "triangle-up": "▲△", "triangle-down": "▼▽", cross: "✚✚", x: "✖✖",
  "x-thin": "✕✕", star: "★☆", pentagon: "⬟⬠", hexagon: "⬢⬡", "line-ns": "||", "line-ew": "––",
};
const isTouch = matchMedia("(pointer: coarse)").matches;
const PLOT_CONFIG = {
  responsive: true, displaylogo: false, showTips: false, typesetMath: false, doubleClick: "reset",
  displayModeBar: isTouch, modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

function floats(values) {
  if (typeof values !== "string") return values;
  return Array.from(new Float32Array(bytesOf(values).buffer), (x) => (Number.isFinite(x) ? x : null));
}

/** Plotly zooms times as dates. The day of the year is the day of the run. */
function moment(minute) {
  return minute === null ? null : new Date(Date.UTC(2001, 0, 1) + minute * 60000).toISOString().slice(0, 23).replace("T", " ");
}

function plotAxis(axis, isTitled) {
  const found = {
    title: { text: isTitled ? plain(axis.title) : "", standoff: 6, font: { size: 11.5 } },
    range: axis.range, type: "linear", automargin: true, zeroline: false, gridcolor: "#edf0f2", linecolor: "#8a949c",
    showline: true, ticks: "outside", ticklen: 3, tickcolor: "#8a949c", exponentformat: "power", minexponent: 5,
    separatethousands: true, hoverformat: ",.6~g",
  };
  if (axis.type === "clock") {
    const format = axis.range[1] > 1440 ? "%H:%M<br>day %-j" : "%H:%M";
    return { ...found, type: "date", range: axis.range.map(moment), tickformat: format, tickangle: 0, hoverformat: format.replace("<br>", ", ") };
  }
  if (axis.type === "log") return { ...found, type: "log", range: axis.range.map(Math.log10), minexponent: 3 };
  if (axis.whole && Math.abs(axis.range[1] - axis.range[0]) < 9) found.dtick = 1;
  return axis.ticks ? { ...found, tickvals: axis.ticks, ticktext: axis.labels.map(plain) } : found;
}

function plotTrace(trace, panel, name) {
  let x = floats(trace.x);
  const y = floats(trace.y), { stroke, marker } = trace, isClock = panel.x.type === "clock";
  if (isClock && trace.spans !== "x") {
    // A step ends a moment before the next begins, so that pointing at a time finds that time's value.
    x = x.map((at, i) => moment(trace.kind === "line" && at !== null && at === x[i + 1] ? at - 0.001 : at));
  }
  const where = trace.values ? "%{customdata:,.6~g}" : "%{x}";
  const found = {
    type: "scatter", x, y, name: plain(name || ""), customdata: floats(trace.values),
    mode: [stroke && "lines", marker && "markers"].filter(Boolean).join("+") || "markers",
    xaxis: trace.spans === "x" ? "x2" : "x", yaxis: trace.spans === "y" ? "y2" : "y",
    hovertemplate: (name ? "%{fullData.name}: " : "") + (isClock ? "%{y}" : `${where}; %{y}`) + "<extra></extra>",
  };
  if (stroke) {
    const dash = { dash: "7px,4px", dot: "2px,3px" }[stroke.dash] ?? "solid";
    found.line = { color: stroke.colour, width: PIXELS_A_POINT * stroke.width, dash, simplify: false };
  }
  if (marker) {
    found.cliponaxis = panel.map;
    const size = PIXELS_A_POINT * marker.size * (panel.shrink ?? 1);
    found.marker = {
      symbol: marker.symbol, color: marker.fill, opacity: 1, line: { color: marker.edge, width: PIXELS_A_POINT * marker.width },
      size, maxdisplayed: marker.every ? 9 : 0,
    };
  }
  if (trace.kind === "area") Object.assign(found, { fill: "toself", fillcolor: trace.fill });
  if (trace.kind === "tips" || trace.kind === "points") found.marker = { color: "#17212b", opacity: 0, size: 1 };
  if (trace.kind === "points") Object.assign(found, { text: trace.texts.map(plain), hovertemplate: "%{text}<extra></extra>" });
  else if (panel.map || trace.spans || trace.kind === "area" || trace.kind === "guide") {
    Object.assign(found, { hoverinfo: "skip", hovertemplate: undefined });
  }
  return found;
}

function plotCells({ cells, scale, x: axis }) {
  const x = floats(cells.x), y = floats(cells.y), values = floats(cells.values), shades = bytesOf(cells.shades);
  const grid = (value) => y.slice(1).map((_, row) => x.slice(1).map((_, column) => value(row * (x.length - 1) + column, row)));
  const rows = cells.rows.map(plain), last = scale.shades.length - 1, isClock = axis.type === "clock";
  const columns = x.map((at) => (isClock ? clock(at) : ""));
  return {
    type: "heatmap", x: isClock ? x.map(moment) : x, y, z: grid((i) => (values[i] === null ? null : shades[i])),
    customdata: grid((i, row) => [values[i], rows[row], columns[i % (x.length - 1)]]),
    zmin: 0, zmax: last, colorscale: scale.shades.map((shade, i) => [i / last, shade]), showscale: false, hoverongaps: false,
    hovertemplate: `${rows.length ? "%{customdata[1]}" : "%{y}"} · ${isClock ? "%{customdata[2]}" : "%{x}"}<br>%{customdata[0]:,.6~g}<extra></extra>`,
  };
}

/** `nameOf` gives a trace's name for the pointer. */
function plotPanel(holder, panel, isLast = true, nameOf = (trace) => trace.name) {
  const shares = { range: [0, 1], visible: false, fixedrange: true }, isNarrow = holder.clientWidth < 520;
  const layout = {
    margin: { l: 74, r: 18, t: isTouch ? 26 : 8, b: isLast ? 42 : 24 }, showlegend: false, dragmode: isTouch ? false : "zoom",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#3c4854" },
    paper_bgcolor: CLEAR, plot_bgcolor: CLEAR, hovermode: panel.x.type === "clock" && !panel.cells ? "x unified" : "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#b9c2ca", font: { color: "#17212b" }, align: "left", namelength: -1 },
    xaxis: plotAxis(panel.x, isLast), yaxis: plotAxis(panel.y, true),
    xaxis2: { ...shares, overlaying: "x" }, yaxis2: { ...shares, overlaying: "y" },
    annotations: (panel.notes ?? []).filter((note) => !(panel.map && isNarrow) || note.text.includes("\n")).map((note) => ({
      x: note.x, y: note.y, text: plain(note.text), showarrow: false, yanchor: note.above ? "bottom" : "middle",
      font: { size: 10.5, color: note.colour },
    })),
  };
  if (panel.map) {
    panel.shrink = Math.min(1, holder.clientWidth / 600);
    layout.margin = { l: 0, r: 0, t: 0, b: 0 };
    layout.xaxis.visible = layout.yaxis.visible = false;
    layout.yaxis.scaleanchor = "x";
  }
  const traces = panel.traces.map((trace) => plotTrace(trace, panel, nameOf(trace)));
  return Plotly.react(holder, panel.cells ? [...traces, plotCells(panel)] : traces, layout, PLOT_CONFIG);
}

function swatch({ kind, stroke, marker, fill }) {
  const sign = make("i");
  if (kind === "area") sign.style = `height: .8em; background: ${fill}`;
  else if (marker) {
    const isHollow = String(marker.fill).length === 9 && marker.fill.endsWith("00");
    sign.append(GLYPHS[marker.symbol][+isHollow]);
    sign.style.fontSize = "1.25em";
    sign.style.color = isHollow || marker.fill === "#ffffff" ? marker.edge : marker.fill;
    if (marker.fill === "#ffffff") sign.textContent = GLYPHS[marker.symbol][1];
  } else if (stroke) {
    sign.style.borderTop = `${Math.max(2, stroke.width)}px ${{ dash: "dashed", dot: "dotted" }[stroke.dash] ?? "solid"} ${stroke.colour}`;
  }
  return sign;
}

/** One entry for each name in `panels`. A click hides its traces. */
function legendOf(panels, nameOf) {
  const entries = new Map();
  for (const trace of panels.flatMap((panel) => [...panel.traces].sort((a, b) => a.rank - b.rank))) {
    if (trace.name && trace.kind !== "tips" && (!entries.has(trace.name) || (trace.kind === "line" && trace.stroke))) {
      entries.set(trace.name, trace);
    }
  }
  const legend = make("div", { className: "legend" }, ...panels.filter((x) => x.legend).slice(0, 1).map((x) => `${x.legend}:`));
  for (const [name, trace] of entries) {
    const button = make("button", { type: "button", ariaPressed: "true" }, swatch(trace), name);
    button.onclick = () => {
      const visible = button.ariaPressed === "false";
      button.ariaPressed = String(visible);
      for (const { holder, traces } of panels) {
        const which = traces.flatMap((x, i) => (nameOf(x) === name ? [i] : []));
        if (holder.data && which.length) Plotly.restyle(holder, { visible }, which);
      }
    };
    legend.append(button);
  }
  return entries.size ? legend : "";
}

/** Panels with the same horizontal axis zoom together. */
function linkZoom(panel, panels) {
  const same = (other) => other.x.type === panel.x.type && String(other.x.range) === String(panel.x.range);
  panel.holder.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    const range = panel.holder.layout.xaxis.range;
    for (const { holder } of panels.filter(same)) {
      if (holder.layout && String(holder.layout.xaxis.range) !== String(range)) Plotly.update(holder, {}, { "xaxis.range": [...range] });
    }
  });
}

function chart(figure) {
  const columns = dataOf(figure), panels = columns.flat();
  // A figure names a series in one panel only. In the others it is known by its style.
  const styleOf = (trace) => JSON.stringify([trace.kind, trace.stroke, trace.marker, trace.fill]), names = new Map();
  for (const trace of panels.flatMap((panel) => panel.traces).filter((x) => x.name)) {
    names.set(styleOf(trace), (names.get(styleOf(trace)) ?? trace.name) === trace.name ? trace.name : "");
  }
  const nameOf = (trace) => trace.name || trace.about || names.get(styleOf(trace));
  const legends = panels.map((panel) => panel.traces.flatMap((trace) => (trace.name ? [trace.name + styleOf(trace)] : [])).join());
  const isShared = columns.length > 1 || new Set(legends.filter(Boolean)).size < 2;
  const row = make("div", { className: "columns" });
  for (const column of columns) {
    const box = row.appendChild(make("div"));
    for (const panel of column) {
      const height = PIXELS_AN_INCH * panel.inches[1] * (columns.length > 2 ? 0.95 : 1) + (panel === column.at(-1) ? 50 : 32);
      const size = panel.map ? `aspect-ratio: ${panel.inches.join(" / ")}; width: 100%; max-width: 54em` : `height: ${height}px`;
      panel.holder = make("div", { className: "panel", style: size });
      if (panel.title) box.append(make("p", { className: "panel-title" }, panel.title));
      box.append(isShared ? "" : legendOf([panel], nameOf), panel.holder, panel.scale ? colourScale(panel.scale) : "");
    }
  }
  figure.prepend(make("div", { className: "drawn" }, isShared ? legendOf(panels, nameOf) : "", row));
  return async () => {
    await plotlyReady;
    for (const column of columns) {
      for (const panel of column) {
        await plotPanel(panel.holder, panel, panel === column.at(-1), nameOf);
        linkZoom(panel, panels);
        await new Promise((resolve) => setTimeout(resolve)); // lets the page answer meanwhile
      }
    }
    figure.dataset.ready = "";
  };
}

for (const figure of document.querySelectorAll("figure.chart")) {
  const draw = chart(figure);
  const watcher = new IntersectionObserver((seen) => {
    if (!seen.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    draw().catch((error) => {
      figure.classList.add("still"); // its picture stands in
      figure.querySelector(".drawn").remove();
      throw error;
    });
  }, { rootMargin: "300px" });
  watcher.observe(figure);
}
