// Charts of the last minute, drawn as SVG from one sample a second.

const WIDTH = 600, HEIGHT = 100, SPAN_MS = 60_000;

export const count = (n) => Math.round(n).toLocaleString("en-US");

export function duration(ms) {
  if (ms >= 1000) return `${+(ms / 1000).toPrecision(3)}\u00a0s`;
  return `${+ms.toPrecision(ms < 10 ? 2 : 3)}\u00a0ms`;
}

const CHARTS = [
  { title: "Hits by tier, a second", format: count, least: 10, stacked: true, series: { local: "L1", redis: "Redis", database: "Database" } },
  { title: "Read latency", format: duration, least: 1, series: { p99: "p99 on the slowest node" } },
  { title: "Propagation delay", format: duration, least: 1, series: { propagation: "Slowest message" } },
  { title: "Redis calls, a second", format: count, least: 10, series: { calls: "Calls", errors: "Failed" } },
  { title: "Follower’s lag behind the database", format: duration, least: 1000, optional: true, series: { lag: "On the slowest node" } },
];

const figures = CHARTS.map((chart) => {
  const figure = document.querySelector("#chart").content.firstElementChild.cloneNode(true);
  figure.querySelector("h3").textContent = chart.title;
  figure.classList.toggle("wide", Boolean(chart.optional));
  figure.hidden = Boolean(chart.optional);
  return document.querySelector("#charts").appendChild(figure);
});

let samples = [];
let previous = null; // the time of the last sample, and each node's status then

// record takes the statuses of the nodes that answered, and adds a sample if one is due.
export function record(statuses) {
  const now = performance.now();
  if (previous && now - previous.at < 900) return;
  if (previous) {
    const rate = (field) => statuses.reduce((sum, s) => sum + s[field] - (previous.byID.get(s.id) ?? s)[field], 0) * 1000 / (now - previous.at);
    const worst = (field, quantile) => {
      const values = statuses.filter((s) => s[field].count > 0).map((s) => s[field][quantile] / 1e6);
      return values.length ? Math.max(...values) : null;
    };
    const lags = statuses.filter((s) => s.follow).map((s) => s.follow.lag_ns / 1e6);
    samples = samples.filter((s) => now - s.at <= SPAN_MS);
    samples.push({
      at: now,
      fault: statuses.some((s) => s.faults.redis !== "up" || s.faults.drop_messages),
      local: rate("local_hits"), redis: rate("redis_hits"), database: rate("database_reads"),
      calls: rate("redis_calls"), errors: rate("redis_errors"),
      p99: worst("reads", "p99_ns"), propagation: worst("propagation", "max_ns"),
      lag: lags.length ? Math.max(...lags) : null,
    });
  }
  previous = { at: now, byID: new Map(statuses.map((s) => [s.id, s])) };
  CHARTS.forEach((chart, i) => draw(chart, figures[i], now));
}

// roundUp gives a top for the scale whose half is a round number too.
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => step * unit >= value);
}

function path(className, d) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", "path");
  element.setAttribute("class", className);
  element.setAttribute("d", d);
  return element;
}

function draw(chart, figure, now) {
  const keys = Object.keys(chart.series);
  figure.hidden = Boolean(chart.optional) && samples.every((s) => s[keys[0]] === null);
  const sum = (sample, n) => keys.slice(0, n).reduce((total, key) => total + sample[key], 0);
  const heights = samples.flatMap((s) => chart.stacked ? sum(s, keys.length) : keys.map((key) => s[key] ?? 0));
  const top = roundUp(Math.max(chart.least, ...heights));
  const x = (sample) => (WIDTH * (1 - (now - sample.at) / SPAN_MS)).toFixed(1);
  const point = (sample, value) => `${x(sample)},${(HEIGHT * (1 - value / top)).toFixed(1)}`;

  const area = (i) => "M" + [
    ...samples.map((s) => point(s, sum(s, i + 1))),
    ...samples.map((s) => point(s, sum(s, i))).reverse(),
  ].join("L") + "Z";
  // A second with no measurement leaves a gap; "h0" keeps a lone point visible.
  const line = (key) => samples.map((s, i) => s[key] === null ? "" : `${(samples[i - 1]?.[key] ?? null) === null ? "M" : "L"}${point(s, s[key])}h0`).join("");
  const shading = samples.map((s, i) => s.fault && i > 0 ? `M${x(samples[i - 1])},0H${x(s)}V${HEIGHT}H${x(samples[i - 1])}Z` : "").join("");

  const latest = keys.map((key) => {
    const value = samples.at(-1)?.[key] ?? null;
    return `${chart.series[key]} ${value === null ? "–" : chart.format(value)}`;
  });
  const svg = figure.querySelector("svg");
  svg.setAttribute("aria-label", `${chart.title}. Now: ${latest.join(", ")}.`);
  svg.replaceChildren(
    path("grid", [0, HEIGHT / 2, HEIGHT].map((y) => `M0,${y}H${WIDTH}`).join("")),
    path("fault", shading),
    ...(samples.length ? keys : []).map((key, i) => chart.stacked ? path(`area key-${key}`, area(i)) : path(`line key-${key}`, line(key))),
  );
  figure.querySelector(".legend").replaceChildren(...keys.map((key, i) =>
    Object.assign(document.createElement("li"), { className: `key-${key}`, textContent: latest[i] })));
  const [high, middle] = figure.querySelectorAll(".scale span");
  high.textContent = chart.format(top);
  middle.textContent = chart.format(top / 2);
}
