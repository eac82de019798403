// Polls the shop and wires up the controls. Text from the server only ever
// reaches the page through textContent.

import { count, duration, record } from "./charts.js";

const POLL_MS = 250, BOUND_NS = 1e9;
const TIERS = { local: "L1", redis: "Redis", database: "Database" };
const $ = (selector, within = document) => within.querySelector(selector);
const dollars = (cents) => `$${(cents / 100).toFixed(2)}`;

let productID = 42;
let trafficRate = 0;
let changes = 0; // price changes made from this page
let stalestChange = 0; // the longest that a node missed one, in nanoseconds
const places = new Map(); // cards are kept between polls, and so is the focus

async function request(method, path, body) {
  const headers = {};
  const token = $("#token").value.trim();
  if (method !== "GET" && token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(20_000) });
  const reply = await response.json();
  if (response.status === 401) {
    $("#token").focus();
    throw new Error("The controls need the shop’s token.");
  }
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

function control(element, event, action) {
  element.addEventListener(event, async (e) => {
    e.preventDefault();
    $("#alert").textContent = "";
    try {
      await action();
    } catch (error) {
      $("#alert").textContent = error.message;
    }
  });
}

// show leaves unchanged text alone, so that it can be selected and is not read out again.
function show(element, text, tone) {
  if (element.textContent !== String(text)) element.textContent = text;
  if (tone !== undefined) element.dataset.tone = tone;
}

function place(name, kind, where, number) {
  if (places.has(name)) return places.get(name);
  const card = $("#place").content.firstElementChild.cloneNode(true);
  card.classList.add(kind);
  show($("h3", card), name);
  show($(".where", card), where);
  if (kind === "local") {
    const drop = $(".drop", card);
    card.id = `node-${number}`;
    drop.setAttribute("aria-label", `Drop its messages: node ${number}`);
    control(drop, "click", () => request("PATCH", `/dashboard/faults/${number}`, { drop_messages: drop.ariaPressed !== "true" }));
  } else {
    card.querySelectorAll(kind === "database" ? ".node, .cached" : ".node").forEach((element) => element.remove());
  }
  places.set(name, card);
  return $("#places").appendChild(card);
}

// showCopy reports whether the copy is older than the database's row.
function showCopy(card, copy, row) {
  const p = copy.product;
  const behind = Boolean(p && row.state === "not found" || p && row.product && p.revision < row.product.revision);
  const price = $(".price", card);
  show(price, p ? dollars(p.price_cents) : copy.state);
  price.classList.toggle("absent", !p);
  price.classList.toggle("behind", behind);
  show($(".stock", card), p ? count(p.stock) : "–");
  show($(".promotion", card), p?.promotion || "–");
  show($(".revision", card), p?.revision ?? "–");
  if ($(".version", card)) show($(".version", card), copy.version ?? "–");
  return behind;
}

function showNode(node, number, row) {
  const card = place(`Node ${number}`, "local", new URL(node.url).host, number);
  const { status, view } = node;
  const behind = showCopy(card, status ? view.served : { state: "no answer" }, row);
  show($(".tier", card), TIERS[view.tier] ?? "–");
  $(".drop", card).ariaPressed = Boolean(status?.faults.drop_messages);
  if (status) card.querySelectorAll(".follow").forEach((element) => { element.hidden = !status.follow; });
  show($(".lag", card), status?.follow ? `${duration(status.follow.lag_ns / 1e6)}${status.follow.leading ? ", leads" : ""}` : "–");
  const badge = $(".badge", card);
  if (!status) show(badge, "down", "bad");
  else if (behind) show(badge, "behind", "warn");
  else if (status.faults.redis !== "up") show(badge, "no Redis", "warn");
  else if (status.faults.drop_messages) show(badge, "no messages", "warn");
  else if (status.follow?.lag_ns > BOUND_NS) show(badge, "log behind", "warn");
  else if (status.degraded) show(badge, "degraded", "warn");
  else show(badge, "healthy", "good");
}

function showVerdict({ rate, score }) {
  const s = score.staleness;
  const worst = Math.max(s.worst_ns, stalestChange);
  const stalest = worst ? `the stalest read was ${duration(worst / 1e6)} behind` : "no stale read";
  if (worst > BOUND_NS) show($("#verdict"), `Promise broken: ${stalest}`, "bad");
  else if (s.own_write + s.wrong > 0) show($("#verdict"), `Promise broken: ${count(s.own_write + s.wrong)} wrong reads`, "bad");
  else if (s.checked + changes > 0) show($("#verdict"), `Promise kept: ${stalest}`, "good");
  else show($("#verdict"), "Change the price or start traffic to test the promise", "");

  trafficRate = rate;
  show($("#traffic"), rate ? "Stop traffic" : "Start traffic");
  const traffic = `${count(score.reads.count)} reads, ${count(score.writes.count)} writes, ${count(score.failed_reads + score.failed_writes)} failed, ${count(s.past_bound)} past the bound. `;
  show($("#score"), `${score.reads.count ? traffic : ""}Faults are shaded.`);
}

function render(state) {
  const row = state.database;
  const live = state.nodes.filter((node) => node.status);
  show($("#product-name"), row.product ? `${row.product.name}, no. ${productID}` : `Product ${productID}`);
  $("#product-name").href = `/products/${productID}`;
  $("#token-form").hidden = !state.needs_token;

  showCopy(place("Database", "database", "the source of truth"), row, row);
  const redis = place("Redis", "redis", "L2, shared by the nodes");
  const inRedis = live.map((node) => node.view.redis).find((copy) => copy.state !== "unreachable") ?? { state: "unreachable" };
  const fault = live.map((node) => node.status.faults.redis).find((position) => position !== "up");
  showCopy(redis, inRedis, row);
  if (fault || inRedis.state === "unreachable") show($(".badge", redis), fault ?? "no answer", "bad");
  else show($(".badge", redis), "up", "good");
  $("#freeze").ariaPressed = fault === "frozen";
  $("#stop").ariaPressed = fault === "stopped";

  state.nodes.forEach((node, i) => showNode(node, i + 1, row));
  showVerdict(state.traffic);
  record(live.map((node) => node.status));
}

async function poll() {
  const id = productID;
  try {
    if (!document.hidden) {
      const state = await request("GET", `/dashboard/products/${id}`);
      if (id === productID) render(state);
    }
  } catch {
    show($("#verdict"), "The shop does not answer", "bad");
  }
  setTimeout(poll, POLL_MS);
}

function showCatchUps(text) {
  document.querySelectorAll(".caught-up").forEach((element, i) => show(element, text(i)));
}

control($("#token-form"), "submit", () => {});

control($("#watch-form"), "submit", () => {
  productID = $("#product").valueAsNumber;
  showCatchUps(() => "–");
});

control($("#price-form"), "submit", async () => {
  const cents = Math.round($("#price").valueAsNumber * 100);
  let nodes = [];
  showCatchUps(() => "…");
  try {
    nodes = await request("PUT", `/dashboard/products/${productID}/price`, { price_cents: cents });
  } finally {
    showCatchUps((i) => nodes[i]?.seen ? duration(nodes[i].after_ns / 1e6) : "–");
  }
  changes++;
  stalestChange = Math.max(stalestChange, ...nodes.map((node) => node.stale_ns));
  show($("#outcome"), nodes.every((node) => node.seen)
    ? `Every node served ${dollars(cents)} within ${duration(Math.max(...nodes.map((node) => node.after_ns)) / 1e6)} of the write.`
    : `Not every node served ${dollars(cents)}.`);
  $("#price").value = (cents / 100 + 1).toFixed(2); // so that the next press shows too
});

control($("#traffic-form"), "submit", async () => {
  showVerdict(await request("PUT", "/dashboard/traffic", { rate: trafficRate ? 0 : $("#rate").valueAsNumber }));
});

for (const button of document.querySelectorAll("[data-redis]")) {
  control(button, "click", () => request("PATCH", "/dashboard/faults", { redis: button.ariaPressed === "true" ? "up" : button.dataset.redis }));
}

poll();
