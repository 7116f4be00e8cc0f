// Draws page.json. Names come from users, so they enter the page only as text nodes.

const SVG = "http://www.w3.org/2000/svg";
const ANSWER_MILLISECONDS = 10_000;
const byId = (id) => document.getElementById(id);

let shown = null;
let heardAt = null;
let timer = null;
let latestRequest = 0;

const count = (number) => Math.round(number).toLocaleString("en");
const compact = (number) => number.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const duration = (seconds) => (seconds < 120 ? `${count(seconds)} s` : `${count(seconds / 60)} min`);
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
const chosenMarket = () => new URLSearchParams(location.hash.slice(1)).get("market");

function percent(part) {
  if (part === null) return "–";
  const digits = part > 0 && part < 0.0095 ? 2 : 1;
  return `${(100 * part).toFixed(digits)}%`;
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) => filled(document.createElementNS(SVG, tag), attributes, children);
const stateLabel = (state) => html("span", { class: "state", "data-state": state }, state);
const isTroubled = (state) => ["floored", "starved", "flooding", "short"].includes(state);

// Rows that have not changed stay, and keep their focus and any selected text.
function setChildren(parent, children) {
  children.forEach((child, position) => {
    const old = parent.children[position];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) {
      const hadFocus = old.contains(document.activeElement);
      old.replaceWith(child);
      if (hadFocus) child.querySelector("a")?.focus({ preventScroll: true });
    }
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

function drawMarkets({ markets, market }) {
  const troubled = markets.filter((each) => isTroubled(each.state)).length;
  const undecided = ["unknown", "warming up"].flatMap((state) => {
    const number = markets.filter((each) => each.state === state).length;
    return number ? [`${count(number)} ${state}`] : [];
  });
  const tally = troubled || !undecided.length ? [`${troubled ? count(troubled) : "none"} in trouble`, ...undecided] : undecided;
  const wanted = byId("filter").value.toLowerCase();
  byId("tally").textContent = `${counted(markets.length, "market")}, ${tally.join(", ")}.`;
  byId("filter").hidden = markets.length <= 10 && !wanted;
  const rows = markets.filter((each) => each.name.toLowerCase().includes(wanted)).map((each) =>
    html(
      "tr",
      each.name === market.report.market ? { "aria-current": "true" } : {},
      html("td", {}, html("a", { href: `#${new URLSearchParams({ market: each.name })}` }, each.name)),
      html("td", {}, stateLabel(each.state), isTroubled(each.state) ? `: ${each.agent}` : ""),
      html("td", { class: "number" }, percent(each.regret)),
      html("td", { class: "number wide" }, count(each.items)),
    ),
  );
  setChildren(byId("markets"), rows);
}

function meter(agent, largest) {
  const part = html("span", { class: "part", "data-state": agent.state });
  const share = html("span", { class: "share" });
  part.style.width = `${(100 * (agent.part ?? 0)) / largest}%`;
  share.style.left = `${(100 * agent.share) / largest}%`;
  const figures = html("small", {}, `${percent(agent.part)} / ${percent(agent.share)}`);
  return html("div", { class: "meter" }, html("span", { class: "track" }, part, share), figures);
}

function drawAgents({ report, agents, agent_count, latest_items, solve_seconds, doubts, floored_values, floor_warning, caveats = [] }) {
  const slots = report.positions ? `positions ${report.positions.map(compact).join(" / ")}` : report.slots && `${report.slots} slots`;
  const largest = 1.05 * Math.max(...agents.flatMap((agent) => [agent.part ?? 0, agent.share]));
  byId("market").textContent = report.market;
  byId("about").textContent = [
    `Policy ${report.policy}${slots ? ` with ${slots}` : ""}, epoch ${report.epoch}.`,
    `Regret is over ${report.scope === "recent" ? "the last " : ""}${counted(report.items, "item")}.`,
    `Bars are parts of the ${report.slots ? "slots of the " : ""}last ${count(latest_items)}, and ticks are shares.`,
    report.positions ? "A slot counts by its worth." : "",
    floored_values === undefined ? "" : `The floor has taken out ${counted(floored_values, "value")}.`,
    agents.length < agent_count ? `These are the ${agents.length} worst off of ${count(agent_count)} agents.` : "",
    report.complete ? "" : "The monitor has not seen every item.",
  ].join(" ");
  byId("doubts").textContent = ["The monitor cannot tell whether some agents are fairly treated.", ...doubts].join(" ");
  byId("doubts").hidden = !doubts.length;
  byId("caveats").textContent = caveats.join(" ");
  byId("caveats").hidden = !caveats.length;
  byId("floored").textContent = floor_warning ?? "";
  byId("floored").hidden = !floor_warning;
  const rows = agents.map((agent) =>
    html(
      "tr",
      {},
      html("td", {}, agent.name),
      html("td", {}, stateLabel(agent.state)),
      html("td", { class: "number" }, percent(agent.regret)),
      html("td", {}, meter(agent, largest)),
    ),
  );
  setChildren(byId("agents"), rows);
  byId("solver").textContent = [
    `Hindsight is ${report.hindsight_certified ? "" : "not "}certified, with a gap of ${report.hindsight_gap?.toExponential(1) ?? "–"},`,
    `and took ${solve_seconds.toFixed(2)} s.`,
    report.hindsight_sampled ? `It is from a sample, with an error of up to ${percent(report.hindsight_error)} for an agent.` : "",
    `The competitive ratio is ${report.competitive_ratio?.toFixed(4) ?? "–"}.`,
  ].join(" ");
}

function roundedUp(number) {
  const power = 10 ** Math.floor(Math.log10(number));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= number * (1 - 1e-9));
}

// Each point is a time followed by one number for each line.
function drawChart(id, points, label, least) {
  const chart = byId(id);
  if (!points.length) return chart.replaceChildren();
  const [left, right, top, bottom] = [44, chart.clientWidth - 4, 8, chart.clientHeight - 20];
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const highest = roundedUp(Math.max(least, ...points.flatMap((point) => point.slice(1))));
  const x = (time) => (last > first ? left + ((right - left) * (time - first)) / (last - first) : right);
  const y = (number) => bottom - ((bottom - top) * number) / highest;
  const grid = [0, highest / 2, highest].flatMap((level) => [
    shape("line", { x1: left, x2: right, y1: y(level), y2: y(level) }),
    shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, label(level)),
  ]);
  const lines = points[0].slice(1).flatMap((_, line) => {
    const path = points.map((point) => [x(point[0]), y(point[line + 1])]);
    const [[cx, cy], kind] = [path.at(-1), line ? "second" : ""];
    return [shape("polyline", { points: path.join(" "), class: kind }), shape("circle", { cx, cy, r: 3, class: kind })];
  });
  chart.replaceChildren(
    ...grid,
    ...lines,
    shape("text", { x: left, y: bottom + 16 }, clock(first)),
    shape("text", { x: right, y: bottom + 16, "text-anchor": "end" }, clock(last)),
  );
}

function drawCharts({ market, pipeline }) {
  const [, worst = null, mean = null] = market.history.at(-1) ?? [];
  const [, rate, lag] = pipeline.at(-1) ?? [];
  byId("regret-now").textContent = `Worst agent ${percent(worst)}; mean ${percent(mean)}, dashed.`;
  byId("rate-now").textContent = pipeline.length ? `${compact(rate)} now, in all markets.` : "Measuring…";
  byId("lag-now").textContent = pipeline.length ? `${counted(lag, "offset")} waiting for a worker.` : "Measuring…";
  drawChart("regret", market.history, (part) => `${compact(100 * part)}%`, 0.001);
  drawChart("rate", pipeline.map(([time, rate]) => [time, rate]), compact, 2);
  drawChart("lag", pipeline.map(([time, , lag]) => [time, lag]), compact, 10);
}

function drawStatus(isAnswering) {
  const silentSeconds = (performance.now() - heardAt) / 1000;
  const age = shown?.age_seconds == null ? null : shown.age_seconds + silentSeconds;
  const isStale = !isAnswering || shown.is_stale;
  const warnings = [...(isAnswering ? shown.warnings : ["The monitor does not answer."])];
  if (isStale && age !== null) warnings.unshift("These figures are stale.");
  setChildren(byId("warnings"), warnings.length ? [html("p", { class: "warning" }, warnings.join(" "))] : []);
  byId("freshness").textContent = age === null ? "Waiting for the first report…" : `The oldest report is ${duration(age)} old.`;
  document.querySelector("main").classList.toggle("stale", isStale);
}

function draw() {
  if (!shown) return;
  byId("title").textContent = shown.title;
  document.title = `stream-pace: ${shown.title}`;
  document.querySelector("main").hidden = !shown.market;
  if (!shown.market) return;
  drawMarkets(shown);
  drawAgents(shown.market);
  drawCharts(shown);
}

async function fetchOverview() {
  const query = new URLSearchParams({ market: chosenMarket() ?? "" });
  try {
    const answer = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(ANSWER_MILLISECONDS) });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  clearTimeout(timer);
  const request = ++latestRequest;
  const overview = await fetchOverview();
  if (request !== latestRequest) return;
  timer = setTimeout(refresh, 1000 * (overview?.poll_seconds ?? 2));
  if (overview) [shown, heardAt] = [overview, performance.now()];
  drawStatus(Boolean(overview));
  draw();
}

addEventListener("hashchange", refresh);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
byId("filter").addEventListener("input", draw);
refresh();
