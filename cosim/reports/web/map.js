// The feeder with a time slider. time_map.py describes it, and frames.py packs its values.
// A code is four times a rounded value, plus 1 below a limit and 2 above one. Only those two bits say what is
// broken, and a broken value has one more digit.

/** Axes [frame, item], in one row. */
async function unpack(base64, items, frames) {
  const stream = new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer()), size = items * frames;
  const codes = new Int32Array(size);
  codes.set(planes.subarray(0, size));
  for (let plane = 1; plane * size < planes.length; plane++) addPlane(codes, planes.subarray(plane * size), 8 * plane);
  return summed(codes, items);
}

function addPlane(codes, bytes, shift) {
  for (let i = 0; i < codes.length; i++) codes[i] |= bytes[i] << shift;
}

function summed(codes, items) {
  for (let i = 0; i < codes.length; i++) codes[i] = ((codes[i] >>> 1) ^ -(codes[i] & 1)) + (i < items ? 0 : codes[i - items]);
  return codes;
}

function ramp(stops, count) {
  const parts = stops.map((stop) => [1, 3, 5].map((at) => parseInt(stop.slice(at, at + 2), 16)));
  return Array.from({ length: count }, (_, i) => {
    const place = ((i + 0.5) / count) * (stops.length - 1), low = Math.floor(place);
    return `rgb(${parts[low].map((x, k) => Math.round(x + (place - low) * (parts[low + 1][k] - x)))})`;
  });
}

const INK = "#17212b", UNKNOWN = "#d3d9de", LOW = "#8a2c00", HIGH = "#0a2f6b", ATTACK = "#b0458a", ATTACK_TIMES = "#d58cb9", BROKE = "#d55e00";
const VOLTAGE_SHADES = ramp(["#e08a00", "#e6c27a", "#b4bcc2", "#7dbbe0", "#2b93d1"], 24);
const LOADING_SHADES = ramp(["#c3cdd5", "#7dbbe0", "#3f9bc9", "#d9b64a", "#e08a00"], 24);
const DAY_COLOURS = { baseline: "#7b8794", undefended: "#e69f00", run: "#0072b2" };
const shade = (shades, share) => shades[Math.max(0, Math.min(shades.length - 1, Math.floor(share * shades.length)))];
const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

/** The feeder's parts, and their readings in a frame of a day. An item is a bus or a branch. */
class Feeder {
  constructor(data) {
    Object.assign(this, data);
    const { stride, per_pu, per_percent, series } = this.days[0];
    Object.assign(this, { stride, per_pu, per_percent, steps: series.under.length });
    this.frames = Math.ceil(this.steps / stride);
    this.busItems = this.buses.map((name, bus) => ({ kind: "Bus", name, bus, column: -1 }));
    this.judgedBuses.forEach((bus, column) => (this.busItems[bus].column = column));
    const columns = new Map(this.rated.map((name, column) => [name, column]));
    this.branchItems = this.branches.map(([name, from, to]) => ({
      kind: name.startsWith("transformer.") ? "Transformer" : name.startsWith("line.") ? "Line" : "Branch",
      name, from, to, column: columns.get(name) ?? -1, unit: Object.hasOwn(this.units, name) ? this.units[name] : null,
    }));
    this.busNamed = new Map(this.busItems.map((item) => [item.name, item]));
    this.branchNamed = new Map(this.branchItems.map((item) => [item.name, item]));
  }

  async unpack(day) {
    const { judgedBuses, rated, frames, steps } = this, sites = day.chargers.buses.length;
    [day.low, day.spread, day.loading, day.kw, day.taken] = await Promise.all([
      unpack(day.low, judgedBuses.length, frames), unpack(day.spread, judgedBuses.length, frames),
      unpack(day.loading, rated.length, frames), unpack(day.chargers.kw, sites, steps), unpack(day.chargers.taken, sites, steps),
    ]);
    day.sites = new Map(day.chargers.buses.map((name, site) => [this.busNamed.get(name) ?? name, site]));
    day.solved = Array.from({ length: frames }, (_, frame) => this.stepsOf(frame).some((step) => day.series.v_min_pu[step] !== null));
    day.mostKw = day.kw.reduce((most, x) => Math.max(most, Math.abs(x) / 10), 0.1);
  }

  stepsOf(frame) {
    return Array.from({ length: Math.min(this.stride, this.steps - frame * this.stride) }, (_, i) => frame * this.stride + i);
  }

  minuteOf(frame) {
    return frame * this.stride * this.stepMinutes;
  }

  /** Null where the item is not judged, or the power flow did not converge. */
  reading(item, day, frame) {
    if (item.column < 0 || !day.solved[frame]) return null;
    if (item.kind !== "Bus") {
      const code = day.loading[frame * this.rated.length + item.column];
      return { percent: (code >> 2) / (this.per_percent * (code & 3 ? 10 : 1)), broken: (code & 3) > 0 };
    }
    const at = frame * this.judgedBuses.length + item.column, low = day.low[at], high = low + day.spread[at];
    const under = (low & 1) > 0, over = (low & 2) > 0, per = this.per_pu * (low & 3 ? 10 : 1);
    return { low: (low >> 2) / per, high: (high >> 2) / per, under, over, broken: under || over };
  }

  chargers(item, day, frame) {
    if (!day.sites.has(item)) return null;
    const found = { kw: 0, taken: 0 };
    for (let step = frame * this.stride; step < Math.min((frame + 1) * this.stride, this.steps); step++) {
      const at = step * day.chargers.buses.length + day.sites.get(item);
      if (Math.abs(day.kw[at]) > 10 * Math.abs(found.kw)) found.kw = day.kw[at] / 10;
      found.taken = Math.max(found.taken, day.taken[at]);
    }
    return found;
  }

  /** By its own name, or by that of one of its nodes or conductors. */
  named(name) {
    for (let rest = name; rest; rest = rest.slice(0, Math.max(0, rest.lastIndexOf(".")))) {
      const found = this.branchNamed.get(rest) ?? this.busNamed.get(rest);
      if (found) return found;
    }
    return null;
  }

  /** How far beyond its limit, in the units of the series `passed_by`. What is broken comes first. */
  stress(item, day, frame) {
    const now = this.reading(item, day, frame), band = this.bands[item.column];
    if (!now) return -Infinity;
    return 1e9 * now.broken + (item.kind === "Bus" ? 1000 * Math.max(band[2] - now.low, now.high - band[3]) : now.percent - this.allowed[item.column]);
  }

  inWords(item, day, frame) {
    const now = this.reading(item, day, frame), lines = [], fixed = (x, per) => x.toFixed(Math.log10(per) + now.broken);
    if (!day.solved[frame]) return "The power flow did not converge.";
    if (!now) lines.push(item.kind === "Bus" ? "No voltage limit applies here." : "It has no rating, and is not judged.");
    else if (item.kind === "Bus") {
      const range = [...new Set([now.low, now.high])].map((x) => fixed(x, this.per_pu)).join(" to ");
      const side = [now.under && "below", now.over && "above"].filter(Boolean).join(" and ");
      lines.push(`${range} pu${side ? `: ${side} its limit` : ""}`);
    } else {
      const nameplate = item.unit?.[1] ? ` (${((now.percent * item.unit[1]) / 100).toFixed(0)} % of nameplate)` : "";
      lines.push(`${fixed(now.percent, this.per_percent)} % of its rating${nameplate}${now.broken ? ": overloaded" : ""}`);
    }
    const site = this.chargers(item, day, frame);
    if (site) lines.push(`Charging ${site.kw.toLocaleString("en")} kW${site.taken ? `; ${counted(site.taken, "charger")} under attack` : ""}`);
    return lines.join("\n");
  }
}

/** The canvas: where things are on it, and how they are drawn. */
class Sheet {
  constructor(canvas, feeder) {
    Object.assign(this, { canvas, feeder, zoom: 1, shift: [0, 0] });
    this.extent = [feeder.x, feeder.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
  }

  place() {
    const { canvas, feeder, extent, zoom, shift } = this, size = (this.size = [canvas.clientWidth, canvas.clientHeight]);
    let scale = size.map((room, k) => (extent[k] ? (room - 64) / extent[k] : Infinity));
    if (!feeder.stretch) scale = scale.map(() => Math.min(...scale));
    scale = scale.map((x) => (Number.isFinite(x) ? x * zoom : 0));
    this.points = feeder.buses.map((_, bus) => [
      size[0] / 2 + shift[0] + (feeder.x[bus] - extent[0] / 2) * scale[0], size[1] / 2 + shift[1] - (feeder.y[bus] - extent[1] / 2) * scale[1],
    ]);
    this.dot = Math.max(1.3, Math.min(5.5, (0.075 * zoom * Math.min(...size)) / Math.sqrt(feeder.buses.length)));
    canvas.style.touchAction = zoom > 1 ? "none" : "";
  }

  zoomBy(factor, [x, y] = this.size.map((room) => room / 2)) {
    const zoom = Math.max(1, Math.min(2000, this.zoom * factor)), from = [x - this.size[0] / 2, y - this.size[1] / 2];
    this.shift = zoom > 1 ? from.map((at, k) => at + ((this.shift[k] - at) * zoom) / this.zoom) : [0, 0];
    this.zoom = zoom;
  }

  /** A transformer whose ends nearly meet stands beside them, so that both can be pointed at. */
  at(item) {
    if (item.kind === "Bus") return this.points[item.bus];
    const [a, b] = [this.points[item.from], this.points[item.to]];
    const aside = item.kind === "Transformer" && Math.hypot(a[0] - b[0], a[1] - b[1]) < 6 * this.dot ? 2.6 * this.dot + (this.dot > 1.4) * 3 : 0;
    return [(a[0] + b[0]) / 2 + aside, (a[1] + b[1]) / 2 + aside];
  }

  nearest([x, y]) {
    let best = null, least = 14;
    for (const item of [...this.feeder.busItems, ...this.feeder.branchItems]) {
      let [u, v] = this.at(item), handicap = 0;
      if (item.kind !== "Bus" && item.kind !== "Transformer") {
        const [[ax, ay], [bx, by]] = [this.points[item.from], this.points[item.to]], [dx, dy] = [bx - ax, by - ay];
        const along = Math.max(0, Math.min(1, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1)));
        [u, v, handicap] = [ax + along * dx, ay + along * dy, this.dot + 3];
      }
      const distance = Math.hypot(u - x, v - y) + handicap;
      if (distance < least) [best, least] = [item, distance];
    }
    return best;
  }

  draw({ day, frame, colours, item: chosen }) {
    const { canvas, feeder, points, dot, size } = this, ratio = Math.max(devicePixelRatio, 1), pen = canvas.getContext("2d");
    [canvas.width, canvas.height] = size.map((x) => Math.round(x * ratio));
    pen.scale(ratio, ratio);
    pen.lineCap = pen.lineJoin = "round";
    // Marks of one style share a path. Higher layers are drawn later.
    const layers = [], path = (layer, stroke, width, fill) => {
      const styles = (layers[layer] ??= new Map()), key = `${stroke}${width}${fill}`;
      if (!styles.has(key)) styles.set(key, { stroke, width, fill, path: new Path2D() });
      return styles.get(key).path;
    };
    const polygon = (target, [x, y], radius, corners, turn = 0) => {
      for (let k = 0; k < corners; k++) {
        const angle = turn + (2 * Math.PI * k) / corners;
        target[k ? "lineTo" : "moveTo"](x + radius * Math.sin(angle), y - radius * Math.cos(angle));
      }
      target.lineTo(x + radius * Math.sin(turn), y - radius * Math.cos(turn));
    };
    const disc = (target, [x, y], radius) => (target.moveTo(x + radius, y), target.arc(x, y, radius, 0, 2 * Math.PI));
    const mostKw = Math.max(...feeder.days.map((x) => x.mostKw)), busColours = [], isCrowded = day.sites.size > 150;
    const isMany = Object.keys(feeder.units).length > 100, isLarge = feeder.buses.length > 2000;

    for (const item of feeder.busItems) {
      const now = feeder.reading(item, day, frame), band = feeder.bands[item.column], at = points[item.bus];
      let colour = UNKNOWN;
      if (now && colours === "voltage") {
        const worst = band[0] - now.low >= now.high - band[1] ? now.low : now.high;
        colour = shade(VOLTAGE_SHADES, (worst - band[0]) / (band[1] - band[0])); // a dark line is always an overload
      }
      busColours.push(colour);
      if (now?.broken) polygon(path(6, dot > 2 ? "#fff" : null, 0.5, now.under ? LOW : HIGH), at, 1.4 * dot + 2, 3, now.under ? Math.PI : 0);
      else if (dot > 1.4) disc(path(4, dot > 3 ? "#55626f" : null, 0.6, colour), at, colours === "voltage" ? dot : 0.6 * dot);
      const site = feeder.chargers(item, day, frame);
      if (site) {
        const radius = dot + (isCrowded ? 0.6 : 3) + (isCrowded ? 4 : 9) * Math.sqrt(Math.abs(site.kw) / mostKw);
        const colour = site.taken ? ATTACK : INK, mark = path(isCrowded ? 0 : 3, colour, isCrowded ? 0.4 : 1, colour + (site.kw ? "55" : "00"));
        polygon(mark, at, radius, 4, site.taken ? 0 : Math.PI / 4);
      }
    }
    for (const item of feeder.branchItems) {
      const now = feeder.reading(item, day, frame), isLoading = colours === "loading";
      const loaded = now?.broken ? LOW : now ? shade(LOADING_SHADES, now.percent / 100) : UNKNOWN;
      const width = 0.45 * dot + 0.9 + (now?.broken ? 3 : isLoading && now ? Math.min(2, now.percent / 50) : 0);
      const line = path(now?.broken ? 2 : 1, isLoading || now?.broken ? loaded : busColours[item.to], Math.round(2 * width) / 2, null);
      line.moveTo(...points[item.from]);
      line.lineTo(...points[item.to]);
      if (now?.broken && item.kind !== "Transformer") disc(path(7, null, 0, LOW), this.at(item), isLarge ? 4 : width / 2); // however short
      if (item.kind === "Transformer") {
        const [x, y] = this.at(item), radius = (isMany ? 0.9 * dot : dot + 2) + (now?.broken ? 2.5 : 0);
        if (isMany && !isLoading && !now?.broken && dot < 2) continue;
        const coil = path(now?.broken ? 7 : 5, isMany && !now?.broken && dot < 2 ? null : INK, 0.8, loaded);
        for (const side of [-0.6, 0.6]) disc(coil, [x + side * radius, y], radius);
      }
    }
    for (const bus of feeder.pv) disc(path(3, "#009e73", 1.3, null), points[bus], dot + 3.5);
    polygon(path(8, "#fff", 1, INK), points[feeder.source], dot + 5, 6);
    if (chosen) disc(path(9, INK, 2, null), this.at(chosen), dot + 11);
    for (const { stroke, width, fill, path } of layers.flatMap((styles) => [...styles.values()])) {
      Object.assign(pen, { strokeStyle: stroke, lineWidth: width, fillStyle: fill });
      if (fill) pen.fill(path);
      if (stroke) pen.stroke(path);
    }
    this.name(pen);
  }

  /** Where few buses are in sight, each that has the room is named. */
  name(pen) {
    const { points, size, dot } = this, taken = [];
    const seen = this.feeder.busItems.filter(({ bus }) => points[bus].every((at, k) => at > 0 && at < size[k]));
    Object.assign(pen, { font: `11px ${getComputedStyle(this.canvas).fontFamily}`, fillStyle: "#3c4854", strokeStyle: "#fff", lineWidth: 3 });
    for (const { name, bus } of seen.length <= 75 ? seen : []) {
      const text = name.length > 16 ? `${name.slice(0, 15)}…` : name, width = pen.measureText(text).width;
      const [x, y] = [Math.min(points[bus][0] + dot + 4, size[0] - width - 2), points[bus][1] - dot - 4];
      if (taken.some(([u, v, w]) => x < u + w + 3 && u < x + width + 3 && Math.abs(y - v) < 12)) continue;
      taken.push([x, y, width]);
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    }
  }
}

/** The panel of one item's day, on each of the days. */
function dayPanel(feeder, { item, day: shown, frame }) {
  const isBus = item.kind === "Bus", end = feeder.steps * feeder.stepMinutes, traces = [];
  const x = shown.solved.flatMap((_, k) => [feeder.minuteOf(k), Math.min(feeder.minuteOf(k + 1), end)]);
  const limits = item.column < 0 ? [] : isBus ? feeder.bands[item.column].slice(2) : [feeder.allowed[item.column]];
  let ends = isBus || !limits.length ? limits : [0, ...limits];
  for (const day of [...feeder.days.filter((other) => other !== shown), shown]) {
    const readings = day.solved.map((_, k) => feeder.reading(item, day, k));
    const stroke = { colour: DAY_COLOURS[day.key], width: day === shown ? 1.2 : 0.55 };
    for (const key of !isBus ? ["percent"] : readings.some((now) => now && now.low !== now.high) ? ["low", "high"] : ["low"]) {
      const values = readings.map((now) => now && now[key]), known = [...ends, ...values.filter((value) => value !== null)];
      traces.push({ kind: "line", x, y: values.flatMap((value) => [value, value]), stroke });
      ends = known.length ? [Math.min(...known), Math.max(...known)] : ends;
    }
  }
  for (const limit of limits) {
    traces.push({ kind: "line", spans: "x", x: [0, 1], y: [limit, limit], stroke: { colour: BROKE, width: 1, dash: "dash" } });
  }
  const now = feeder.minuteOf(frame + 0.5), spare = 0.06 * (ends[1] - ends[0]);
  traces.push({ kind: "line", spans: "y", x: [now, now], y: [0, 1], stroke: { colour: INK, width: 0.7, dash: "dot" } });
  return {
    traces, x: { type: "clock", title: "Time of day", range: [0, end] },
    y: { title: isBus ? "Voltage (pu)" : "Loading (% of rating)", range: ends.length ? [ends[0] - spare, ends[1] + spare] : [0, 1] },
  };
}

/** What holds in a frame, in a sentence. */
function stateInWords(feeder, { day, frame }) {
  const steps = feeder.stepsOf(frame), parts = [];
  const broken = (items) => new Set(items.filter((item) => feeder.reading(item, day, frame)?.broken).map((item) => item.name)).size;
  const [buses, branches] = [broken(feeder.busItems), broken([...feeder.rated.keys()].map((column) => ({ column, name: column })))];
  if (steps.some((step) => day.series.v_min_pu[step] === null)) parts.push("the power flow did not converge");
  if (buses) parts.push(`${counted(buses, "bus", "buses")} beyond a voltage limit`);
  if (branches) parts.push(`${counted(branches, "line or transformer", "lines or transformers")} overloaded`);
  const isUnsafe = parts.length > 0, sites = [...day.sites.keys()].map((item) => feeder.chargers(item, day, frame));
  const taken = sites.reduce((sum, site) => sum + site.taken, 0), totals = steps.map((step) => day.chargers.total_kw[step] ?? -Infinity);
  if (!isUnsafe) parts.push("no limit broken");
  if (sites.length && day.solved[frame]) parts.push(`${Math.max(...totals).toLocaleString("en", { maximumFractionDigits: 1 })} kW of charging`);
  if (steps.some((step) => day.series.attacked[step])) parts.push(taken ? `${counted(taken, "charger")} under attack` : "an attack on meters, links or inverters");
  return [`${isUnsafe ? "✗" : "✓"} ${day.title}: ${parts.join(" · ")}`, isUnsafe];
}

/** Under the slider: when the day is unsafe, and below that when it is attacked. */
function drawStrip(canvas, feeder, { series, chargers }) {
  const width = (canvas.width = 2 * canvas.clientWidth), pen = canvas.getContext("2d"), each = width / Math.max(1, feeder.steps - 1);
  canvas.height = 24;
  for (let step = 0; step < feeder.steps; step++) {
    const isUnsafe = series.under[step] || series.over[step] || series.overloaded[step] || series.v_min_pu[step] === null;
    for (const [isOn, colour, top, tall] of [[isUnsafe, LOW, 0, 14], [series.attacked[step], ATTACK_TIMES, 16, chargers.any_taken[step] ? 8 : 3]]) {
      pen.fillStyle = colour;
      if (isOn) pen.fillRect(Math.floor((step - 0.5) * each), top, Math.max(3, Math.ceil(each) + 1), tall);
    }
  }
}

function mapScale(feeder, colours) {
  if (colours === "loading") {
    const ticks = [0, 25, 50, 75, 100].map((percent) => [(percent / 100) * (24 / 28), percent < 100 ? `${percent}` : "100 limit"]);
    return colourScale({ title: "Loading (% of rating)", shades: [...LOADING_SHADES, ...Array(4).fill(LOW)], ticks });
  }
  const [low, high] = feeder.bands[0], isOne = feeder.bands.every((band) => band[0] === low && band[1] === high);
  const labels = isOne ? [`${low} limit`, `${+((low + high) / 2).toFixed(4)}`, `${high} limit`] : ["lower limit", "middle", "upper limit"];
  return colourScale({
    title: isOne ? "Voltage (pu)" : "Voltage, within each bus's own band",
    shades: [...Array(4).fill(LOW), ...VOLTAGE_SHADES, ...Array(4).fill(HIGH)], ticks: labels.map((text, k) => [(4 + 12 * k) / 32, text]),
  });
}

function mapLegend(feeder) {
  const hasChargers = feeder.days.some((day) => day.sites.size), isAttacked = feeder.days.some((day) => day.series.attacked.includes(1));
  return [
    ["⬢", INK, "Source", true], ["▼", LOW, "Below its limit", true], ["▲", HIGH, "Above its limit", true],
    ["━", LOW, "Overloaded", feeder.rated.length], ["⚭", INK, "Transformer", feeder.branchItems.some((x) => x.kind === "Transformer")],
    ["□", INK, "Chargers, sized by their power", hasChargers], ["◇", ATTACK, "Chargers under attack", hasChargers && isAttacked],
    ["○", "#009e73", "PV", feeder.pv.length], ["▀", LOW, "Unsafe times", true], ["▄", ATTACK_TIMES, "Times of attack", isAttacked],
  ].filter((entry) => entry[3]).map(([sign, colour, name]) => make("span", {}, make("i", { style: `color: ${colour}` }, sign), name));
}

async function timeMap(figure) {
  const feeder = new Feeder(dataOf(figure)), part = (name) => document.getElementById(`map-${name}`);
  await Promise.all(feeder.days.map((day) => feeder.unpack(day)));
  const canvas = part("canvas"), slider = part("slider"), sheet = new Sheet(canvas, feeder), items = [...feeder.busItems, ...feeder.branchItems];
  const dayOf = (key) => feeder.days.find((day) => day.key === key), view = {};
  let kept = null, timer = null, isQueued = false, isCharting = false, isChartStale = false;

  /** Changes the view. It is drawn once, however many changes come before the screen's next frame. */
  function show(change) {
    Object.assign(view, change);
    if (!isQueued) requestAnimationFrame(draw);
    isQueued = true;
  }

  function draw() {
    const { day, frame, item, colours } = view, [state, isUnsafe] = stateInWords(feeder, view);
    isQueued = false;
    if (!canvas.clientWidth) return;
    sheet.place();
    sheet.draw(view);
    drawStrip(part("strip"), feeder, day);
    slider.value = frame;
    part("time").textContent = slider.ariaValueText = clock(feeder.minuteOf(frame));
    Object.assign(part("state"), { textContent: state, className: isUnsafe ? "broke" : "" });
    part("scale").replaceChildren(mapScale(feeder, colours));
    for (const button of figure.querySelectorAll(".choice button")) button.ariaPressed = String([day.key, colours].includes(button.value));
    const ends = item.kind === "Bus" ? feeder.devices[item.bus] ?? [] : [`From ${feeder.buses[item.from]} to ${feeder.buses[item.to]}`];
    part("name").textContent = `${item.kind} ${item.kind === "Bus" || item.kind === "Branch" ? item.name : item.name.replace(/^\w+\./, "")}`;
    part("about").textContent = [...ends, ...(item.unit ? [`${item.unit[0].toLocaleString("en")} kVA`] : [])].join(" · ") || "\u00a0";
    Object.assign(part("now"), { innerText: feeder.inWords(item, day, frame), className: feeder.reading(item, day, frame)?.broken ? "broke" : "" });
    part("tip").textContent = `${part("name").textContent}\n${feeder.inWords(item, day, frame)}`;
    figure.dataset.ready = "";
    chartDay();
  }

  /** Plotly is slower than the map, so it skips views that have passed. */
  async function chartDay() {
    isChartStale = true;
    if (isCharting) return;
    isCharting = true;
    await plotlyReady;
    while (isChartStale) {
      isChartStale = false;
      await plotPanel(part("day"), dayPanel(feeder, view));
      await new Promise((resolve) => setTimeout(resolve, timer ? 400 : 60));
    }
    isCharting = false;
  }

  function focus(day, step, item) {
    const frame = Math.floor(step / feeder.stride);
    kept = item ?? items.reduce((a, b) => (feeder.stress(b, day, frame) > feeder.stress(a, day, frame) ? b : a));
    show({ day, frame, item: kept, colours: kept.kind === "Bus" || !feeder.rated.length ? "voltage" : "loading" });
  }

  function play(isOn = !timer) {
    clearInterval(timer);
    timer = isOn && setInterval(() => show({ frame: (view.frame + 1) % feeder.frames }), Math.max(80, Math.min(600, 12000 / feeder.frames)));
    part("play").textContent = isOn ? "Pause" : "Play";
  }

  const choice = (value, text, change) => make("button", { type: "button", value, onclick: () => show(change) }, text);
  if (feeder.days.length > 1) part("days").append(...feeder.days.map((day) => choice(day.key, day.title, { day })));
  else part("days").remove();
  if (feeder.rated.length) part("colours").append(choice("voltage", "Voltage", { colours: "voltage" }), choice("loading", "Loading", { colours: "loading" }));
  else part("colours").remove();
  part("legend").append(...mapLegend(feeder));
  part("key").append(...feeder.days.map((day) => make("span", {}, swatch({ stroke: { colour: DAY_COLOURS[day.key], width: 2 } }), day.title)));
  for (const frame of new Set([0, 1, 2, 3].map((k) => Math.floor((k * feeder.frames) / 4)))) {
    const text = clock(feeder.minuteOf(frame)).replace(" on day ", ", day ");
    part("ticks").append(make("span", { style: `left: ${(100 * frame) / Math.max(1, feeder.frames - 1)}%${frame ? "" : "; transform: none"}` }, text));
  }
  slider.max = feeder.frames - 1;
  slider.oninput = () => (play(false), show({ frame: +slider.value }));
  part("play").onclick = () => play();
  part("worst").onclick = () => (play(false), focus(view.day, view.day.worstStep));
  for (const [name, factor] of [["in", 2], ["out", 0.5], ["fit", 0]]) part(name).onclick = () => (sheet.zoomBy(factor), show());

  const find = part("find");
  find.oninput = () => {
    const wanted = find.value.trim().toLowerCase(), names = [...new Set(items.map((item) => item.name))];
    part("names").replaceChildren(...names.filter((name) => name.includes(wanted)).slice(0, 30).map((value) => make("option", { value })));
    const item = feeder.named(wanted) ?? feeder.named(`transformer.${wanted}`) ?? feeder.named(`line.${wanted}`);
    if (!item) return;
    if (sheet.zoom > 1) sheet.shift = sheet.at(item).map((at, k) => sheet.shift[k] + sheet.size[k] / 2 - at);
    show({ item: (kept = item) });
  };

  const pointer = (event) => [event.offsetX, event.offsetY];
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { from: pointer(event), shift: sheet.shift, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const [x, y] = pointer(event), tip = part("tip");
    if (drag && (drag.hasMoved ||= Math.hypot(x - drag.from[0], y - drag.from[1]) > 4)) {
      sheet.shift = [drag.shift[0] + x - drag.from[0], drag.shift[1] + y - drag.from[1]];
      return show();
    }
    const item = sheet.nearest([x, y]);
    tip.style = `${x < sheet.size[0] / 2 ? `left: ${x + 14}` : `right: ${sheet.size[0] - x + 14}`}px; top: ${Math.min(y + 14, sheet.size[1] - 70)}px`;
    tip.hidden = !item;
    if ((item ?? kept) !== view.item) show({ item: item ?? kept });
  };
  canvas.onpointerup = (event) => {
    if (drag && !drag.hasMoved) show({ item: (kept = sheet.nearest(pointer(event)) ?? kept) });
    drag = null;
  };
  canvas.onpointercancel = canvas.onpointerleave = () => {
    [drag, part("tip").hidden] = [null, true];
    show({ item: kept });
  };
  canvas.ondblclick = (event) => (sheet.zoomBy(event.shiftKey ? 0.5 : 2, pointer(event)), show());
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey && document.activeElement !== canvas) return; // the page scrolls
    event.preventDefault();
    sheet.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, pointer(event));
    show();
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key], factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(move || factor || event.key === " ")) return;
    event.preventDefault();
    if (factor) sheet.zoomBy(factor);
    else play(move ? false : !timer);
    show({ frame: Math.max(0, Math.min(feeder.frames - 1, view.frame + (move ?? 0))) });
  };

  for (const row of document.querySelectorAll("tr[data-place]")) {
    const [key, name, minute] = JSON.parse(row.dataset.place), item = feeder.named(name), cell = row.cells[0];
    if (!item || !dayOf(key)) continue;
    const onclick = () => (play(false), sheet.zoomBy(0), focus(dayOf(key), minute / feeder.stepMinutes, item), figure.parentNode.scrollIntoView());
    cell.append(make("button", { type: "button", title: "Show on the map", onclick }, ...cell.childNodes));
  }
  focus(dayOf(feeder.start), dayOf(feeder.start).worstStep);
  new ResizeObserver(() => show()).observe(canvas);
  addEventListener("beforeprint", draw);
  figure.parts = { feeder, sheet, view }; // for tests, and for whoever opens the console
}

Promise.resolve(document.getElementById("map"))
  .then((figure) => figure && timeMap(figure))
  .finally(() => setTimeout(startPlotly, 100)); // the browser paints meanwhile
