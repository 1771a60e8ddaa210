"use strict";
// The interactive views. report/explorer.py packs their data: times in ms, places from an origin.
(() => {
  const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00", GREEN = "#009e73", GREY = "#b4bbc4";
  const SIGNED = [[0, "#2166ac"], [0.5, "#f2f2f2"], [1, "#b2182b"]];
  const ARRAYS = { f4: Float32Array, i4: Int32Array, u1: Uint8Array };
  const MAX_CELLS = 500; // along a side of the mismatch diagram
  const MAX_DOTS = 6000;

  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("explorer-data").textContent, (_, value) =>
    (value?.bytes === undefined ? value : new ARRAYS[value.type](decoded(value.bytes).buffer)));
  const { shots, receivers, picks, pairs, sites, model, line } = data;
  const state = { shot: Math.max(shots.remark.findIndex(Boolean), 0), site: 0, slowness: 0 };

  function decoded(base64) {
    const text = atob(base64), bytes = new Uint8Array(text.length);
    for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
    return bytes;
  }

  async function loadPlotly() {
    const packed = new Blob([decoded(element("plotly-gzip").textContent)]).stream();
    const script = document.createElement("script");
    script.text = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text();
    document.head.append(script);
  }

  // Plotly reads tags in labels, and a name must stay text.
  const plain = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const range = (start, end) => Array.from({ length: end - start }, (_, n) => start + n);
  const all = (array) => range(0, array.length);
  const thinned = (rows) => rows.filter((_, n) => n % Math.ceil(rows.length / MAX_DOTS) === 0);
  const take = (array, rows) => rows.map((n) => array[n]);
  const east = (of, rows) => rows.map((n) => of.x[n] + data.origin[0]);
  const north = (of, rows) => rows.map((n) => of.y[n] + data.origin[1]);
  const onMap = (of, rows) =>
    line ? { x: take(of.along, rows), y: take(of.z, rows) } : { x: east(of, rows), y: north(of, rows) };
  const apart = (a, i, b, j) => Math.hypot(a.x[i] - b.x[j], a.y[i] - b.y[j]);
  const picksOf = (shot) => range(shot ? shots.end[shot - 1] : 0, shots.end[shot]);

  const shotOf = new Int32Array(picks.time.length);
  all(shots.end).forEach((shot) => shotOf.fill(shot, shot ? shots.end[shot - 1] : 0, shots.end[shot]));
  const offsets = Float32Array.from(shotOf, (shot, n) => apart(shots, shot, receivers, picks.receiver[n]));
  const reduced = (times, rows) => rows.map((n) => times[n] - state.slowness * offsets[n]);
  const timeTitle = () => (state.slowness ? "Reduced time (ms)" : "Time (ms)");
  const pickNames = (rows) =>
    rows.map((n) => `shot ${plain(shots.id[shotOf[n]])}, receiver ${plain(receivers.id[picks.receiver[n]])}`);

  const mismatches = Float32Array.from(pairs.forward, (time, n) => time - pairs.backward[n]);
  const limit = Math.max(mismatches.map(Math.abs).sort()[Math.floor(0.99 * mismatches.length)] || 0, 0.5);

  function partnersOf(shot) {
    return all(pairs.first)
      .filter((n) => pairs.first[n] === shot || pairs.second[n] === shot)
      .map((n) => {
        const mine = pairs.first[n] === shot, other = mine ? pairs.second[n] : pairs.first[n];
        const offset = apart(shots, shot, shots, other);
        const time = (mine ? pairs.backward : pairs.forward)[n] - shots.advance[shot];
        return { other, offset, time: time - state.slowness * offset, mismatch: mismatches[n] * (mine ? 1 : -1) };
      });
  }

  const axis = (text, more) => ({ title: { text, standoff: 6 }, zeroline: false, automargin: true, ...more });
  const mapAxes = (up) => ({
    xaxis: axis(line ? data.label : "x (m)", { tickformat: "~f" }),
    yaxis: line ? axis(up) : axis("y (m)", { tickformat: "~f", scaleanchor: "x" }),
  });
  const scene = (x, y, z, aspectratio) => ({
    scene: {
      xaxis: { title: { text: x }, tickformat: "~f", nticks: 5 },
      yaxis: { title: { text: y }, tickformat: "~f", nticks: 5, visible: Boolean(y) },
      zaxis: { title: { text: z }, nticks: 6 },
      aspectmode: "manual", aspectratio, camera: { eye: { x: 1.15, y: -1.5, z: 0.85 }, center: { z: -0.15 } },
    },
    margin: { l: 0, r: 0, t: 30, b: 0 }, uirevision: "turned",
  });
  const bar = (text) => ({ title: { text, side: "right" }, thickness: 12, outlinewidth: 0 });
  const dots = (name, at, marker, more) =>
    ({ type: "scatter", mode: "markers", name, ...at, marker, hovertemplate: "%{text}<extra></extra>", ...more });
  const TIMED = "%{text}<br>%{x:.1f} m, %{y:.2f} ms<extra></extra>";

  function draw(id, traces, layout) {
    const common = {
      font: { family: "system-ui, sans-serif", size: 12 }, hovermode: "closest", showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
      margin: { l: 55, r: 10, t: 55, b: 45 },
    };
    const config = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
    return Plotly.react(id, traces, { ...common, ...layout }, config);
  }

  function drawMap() {
    const live = picksOf(state.shot).map((n) => picks.receiver[n]), partners = partnersOf(state.shot);
    const others = partners.map((p) => p.other), faulty = all(shots.id).filter((n) => shots.remark[n]);
    const named = (rows) => ({ customdata: rows, text: rows.map((n) => `shot ${plain(shots.id[n])}`) });
    const quiet = { hoverinfo: "skip", hovertemplate: null };
    return draw("map", [
      dots("Receivers", onMap(receivers, thinned(all(receivers.id))), { size: 3, color: GREY }, { ...quiet, showlegend: false }),
      dots("Picked", onMap(receivers, thinned(live)), { size: 4, color: BLUE }, quiet),
      dots("Shots", onMap(shots, all(shots.id)), { size: 6, color: "#55606e" }, named(all(shots.id))),
      dots("Reciprocal", onMap(shots, others), {
        size: 9, color: partners.map((p) => p.mismatch), colorscale: SIGNED, cmin: -limit, cmax: limit,
        colorbar: bar("Mismatch (ms)"), line: { width: 0.6, color: "#55606e" },
      }, {
        customdata: others, showlegend: false,
        text: partners.map((p) => `shot ${plain(shots.id[p.other])}: ${p.mismatch.toFixed(1)} ms`),
      }),
      dots("Findings", onMap(shots, faulty), { size: 15, symbol: "circle-open", color: RED }, named(faulty)),
      dots("Chosen", onMap(shots, [state.shot]), { size: 17, symbol: "star", color: ORANGE, line: { width: 1 } }, quiet),
    ], { ...mapAxes("Elevation (m)"), uirevision: "zoomed" });
  }

  function timeTraces(rows, position, joined) {
    const at = (times, some) => ({ x: some.map(position), y: reduced(times, some), text: pickNames(some) });
    const kept = rows.filter((n) => !picks.bad[n]), bad = rows.filter((n) => picks.bad[n]);
    const size = rows.length > 200 ? 4 : 6, more = { hovertemplate: TIMED };
    return [
      dots("Picks", at(picks.time, kept), { size, color: BLUE }, more),
      dots(data.fit, at(picks.fitted, [...rows].sort((a, b) => position(a) - position(b))), { size: size - 2, color: ORANGE },
        { ...more, mode: joined ? "lines" : "markers", line: { color: ORANGE, width: 1.5 } }),
      dots(data.dropped, at(picks.time, bad), { size: 7, symbol: "x-thin-open", color: RED }, more),
    ];
  }

  function drawTimes() {
    const position = (n) => (line ? receivers.along[picks.receiver[n]] : offsets[n]);
    const partners = partnersOf(state.shot);
    return draw("times", [
      ...timeTraces(thinned(picksOf(state.shot)), position, line),
      dots("Reciprocal", {
        x: partners.map((p) => (line ? shots.along[p.other] : p.offset)), y: partners.map((p) => p.time),
        text: partners.map((p) => `from shot ${plain(shots.id[p.other])}`),
      }, { size: 8, symbol: "diamond-open", color: GREEN }, { hovertemplate: TIMED }),
    ], { xaxis: axis(line ? data.label : "Offset (m)"), yaxis: axis(timeTitle()) });
  }

  // Where shots outnumber the cells, a cell shows the worst of its pairs.
  const perCell = Math.ceil(shots.id.length / MAX_CELLS), cells = Math.ceil(shots.id.length / perCell);
  const diagram = range(0, cells).map(() => Array(cells).fill(null));
  mismatches.forEach((value, n) => {
    const i = Math.floor(pairs.first[n] / perCell), j = Math.floor(pairs.second[n] / perCell);
    if (Math.abs(value) >= Math.abs(diagram[i][j])) [diagram[i][j], diagram[j][i]] = [value, -value];
  });

  function drawMismatch() {
    const ticks = all(shots.id).filter((n) => n % Math.ceil(shots.id.length / 10) === 0);
    const labels = { tickvals: ticks, ticktext: ticks.map((n) => plain(shots.id[n].slice(0, 12))), showgrid: false };
    const at = range(0, cells).map((n) => n * perCell);
    return draw("mismatch", [{
      type: "heatmap", x: at, y: at, z: diagram, colorscale: SIGNED, zmin: -limit, zmax: limit,
      colorbar: bar("Mismatch (ms)"), hoverongaps: false, hovertemplate: "%{z:.2f} ms<extra></extra>",
    }], { xaxis: axis("Other shot", labels), yaxis: axis("Shot", labels), showlegend: false, margin: { l: 55, r: 10, t: 30, b: 45 } });
  }

  const markRow = () => Plotly.relayout("mismatch", { shapes: [{
    type: "rect", xref: "paper", x0: 0, x1: 1, y0: state.shot - perCell / 2, y1: state.shot + perCell / 2,
    line: { color: ORANGE, width: 1 },
  }] });

  function drawSurface() {
    const mine = picksOf(state.shot).filter((n) => !picks.bad[n]), partners = partnersOf(state.shot);
    const rows = thinned(line ? all(picks.time).filter((n) => !picks.bad[n]) : mine);
    const at = (some) => {
      const phones = take(picks.receiver, some), z = reduced(picks.time, some);
      return line
        ? { x: take(receivers.along, phones), y: take(shots.along, take(shotOf, some)), z }
        : { x: east(receivers, phones), y: north(receivers, phones), z };
    };
    const others = partners.map((p) => p.other), surface = at(rows);
    const points = (name, where, marker) => ({ type: "scatter3d", mode: "markers", name, ...where, marker, hoverinfo: "x+y+z" });
    return draw("surface", [
      { type: "mesh3d", ...surface, intensity: surface.z, colorscale: "Viridis", showscale: false, hoverinfo: "skip", lighting: { ambient: 0.9 } },
      points("Picks", at(thinned(mine)), { size: line ? 3 : 1.5, color: line ? ORANGE : "#1c2430" }),
      points("Reciprocal", {
        x: line ? take(shots.along, others) : east(shots, others),
        y: line ? others.map(() => shots.along[state.shot]) : north(shots, others),
        z: partners.map((p) => p.time),
      }, { size: 3, symbol: "diamond", color: RED }),
    ], scene(line ? "Receiver (m)" : "x (m)", line ? "Shot (m)" : "y (m)", timeTitle(), { x: 1, y: 1, z: 0.6 }));
  }

  function drawSites() {
    const rows = all(sites.fold);
    const at = (some) => (line ? { x: take(sites.along, some), y: take(sites.fold, some) } : onMap(sites, some));
    const marker = line
      ? { size: 8, color: BLUE }
      : { size: 8, symbol: "square", color: Array.from(sites.fold), colorscale: "Viridis", colorbar: bar("Picks") };
    return draw("midpoints", [
      dots("Midpoints", at(rows), marker, { customdata: rows, text: rows.map((n) => `${sites.fold[n]} picks`) }),
      dots("Chosen", at([state.site]), { size: 17, symbol: "star", color: ORANGE, line: { width: 1 } }, { hoverinfo: "skip", hovertemplate: null }),
    ], { ...mapAxes("Picks"), showlegend: false, uirevision: "zoomed", margin: { l: 55, r: 10, t: 30, b: 45 } });
  }

  function drawCurve() {
    const away = Float32Array.from(shotOf, (shot, n) => Math.hypot(
      (shots.x[shot] + receivers.x[picks.receiver[n]]) / 2 - sites.x[state.site],
      (shots.y[shot] + receivers.y[picks.receiver[n]]) / 2 - sites.y[state.site]));
    const count = Math.min(Math.max(sites.fold[state.site], 15), 500, away.length);
    const radius = away.slice().sort()[count - 1];
    const rows = all(away).filter((n) => away[n] <= radius);
    return draw("curve", timeTraces(thinned(rows), (n) => offsets[n], false),
      { xaxis: axis("Offset (m)", { rangemode: "tozero" }), yaxis: axis(timeTitle()) });
  }

  function drawColumn() {
    const rows = range(state.site * model.levels, (state.site + 1) * model.levels);
    const curve = (velocity, style) => ({
      type: "scatter", mode: "lines", x: velocity, y: take(model.depth, rows), line: { color: BLUE, ...style },
      hovertemplate: "%{x:.0f} m/s at %{y:.1f} m<extra></extra>",
    });
    return draw("column", [
      curve(take(model.velocity, rows), { dash: "dot", width: 1 }),
      curve(rows.map((n) => (model.covered[n] ? model.velocity[n] : null)), { width: 2.5 }),
    ], {
      xaxis: axis("Velocity (m/s)", { rangemode: "tozero" }), yaxis: axis("Depth (m)", { autorange: "reversed" }),
      showlegend: false, margin: { l: 55, r: 10, t: 30, b: 45 },
    });
  }

  function drawRefractors() {
    const nodes = all(model.x), span = (values) => Math.max(...values) - Math.min(...values);
    // A line's surfaces are drawn as ribbons.
    const table = (values) =>
      line ? [values, values] : range(0, nodes.length / model.width).map((n) => values.slice(n * model.width, (n + 1) * model.width));
    const x = table(line ? take(model.along, nodes) : east(model, nodes));
    const y = line ? [0, 1].map((side) => nodes.map(() => side)) : table(north(model, nodes));
    const levels = model.tops.filter(Number.isFinite).sort(), longest = Math.max(span(model.x), span(model.y));
    const shape = line ? { x: 1.5, y: 0.3, z: 0.6 } : { x: 1.3 * span(model.x) / longest, y: 1.3 * span(model.y) / longest, z: 0.7 };
    return draw("refractors", model.names.map((name, layer) => ({
      type: "surface", name, x, y, showlegend: true, showscale: false, colorscale: "Viridis", cmin: levels[0], cmax: levels.at(-1),
      z: table(nodes.map((n) => model.tops[layer * nodes.length + n]).map((z) => (Number.isFinite(z) ? z : null))),
      hovertemplate: `${name}: %{z:.1f} m<extra></extra>`,
    })), scene(line ? data.label : "x (m)", line ? "" : "y (m)", "Elevation (m)", shape));
  }

  // The 3D views are slow to draw, so they wait until they are in sight.
  const solids = { surface: drawSurface, refractors: drawRefractors }, stale = new Set(Object.keys(solids)), seen = new Set();
  const refresh = () => [...seen].forEach((id) => stale.delete(id) && solids[id]());
  const watcher = new IntersectionObserver((entries) => {
    entries.forEach(({ target, isIntersecting }) => (isIntersecting ? seen.add(target.id) : seen.delete(target.id)));
    refresh();
  });

  function chooseShot(shot) {
    state.shot = (shot + shots.id.length) % shots.id.length;
    element("shot").value = state.shot;
    element("remark").textContent = shots.remark[state.shot];
    element("remark").hidden = !shots.remark[state.shot];
    stale.add("surface");
    return Promise.all([drawMap(), drawTimes(), markRow()]).then(refresh);
  }

  function chooseSite(site) {
    state.site = site;
    return Promise.all([drawSites(), drawCurve(), model && drawColumn()]);
  }

  function chooseReduction() {
    const velocity = element("velocity").valueAsNumber;
    state.slowness = element("reduce").checked && velocity > 0 ? 1000 / velocity : 0;
    chooseShot(state.shot);
    drawCurve();
  }

  async function start() {
    shots.id.forEach((name, n) => element("shot").add(new Option(shots.remark[n] ? `${name} (!)` : name, n)));
    element("velocity").value = data.reduction;
    element("reduce").checked = false;
    await loadPlotly();
    await drawMismatch();
    await chooseShot(state.shot);
    await chooseSite(sites.fold.indexOf(Math.max(...sites.fold)));
    const onClick = (id, act) => element(id).on("plotly_click", ({ points }) => setTimeout(act, 0, points[0]));
    onClick("map", (point) => chooseShot(point.customdata));
    onClick("mismatch", (point) => chooseShot(point.y));
    onClick("midpoints", (point) => chooseSite(point.customdata));
    element("shot").onchange = (event) => chooseShot(Number(event.target.value));
    element("previous").onclick = () => chooseShot(state.shot - 1);
    element("next").onclick = () => chooseShot(state.shot + 1);
    element("reduce").onchange = element("velocity").onchange = chooseReduction;
    Object.keys(solids).map(element).filter(Boolean).forEach((view) => watcher.observe(view));
    document.body.dataset.ready = "yes";
  }

  start();
})();
