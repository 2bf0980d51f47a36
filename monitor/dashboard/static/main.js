// Follows the monitor's events, and says what state the run and the connection are in.

import { Charts } from "./charts.js";
import { Downloads } from "./downloads.js";
import { GatewayList } from "./gateways.js";
import { HeatMap } from "./heat-map.js";
import { History } from "./history.js";
import { SiteMap } from "./map.js";
import { NodeList } from "./nodes.js";
import { Operator } from "./operator.js";
import { showRun } from "./panels.js";
import { Plan } from "./plan.js";
import { Selection } from "./selection.js";
import { Spectrum } from "./spectrum.js";
import { byId, duration, whole, write } from "./text.js";
import { Toolbar } from "./toolbar.js";

const RETRY_MS = 1500;
const PATIENCE_MS = 10000; // the monitor is never quiet for more than about four seconds
const FROZEN = "The figures are the last that arrived.";

const history = new History();
const charts = new Charts(history);
const operator = new Operator(draw);
const downloads = new Downloads(operator, show);
const toolbar = new Toolbar(operator);
const selection = new Selection(operator, draw);
const plan = new Plan();
const map = new SiteMap(operator, selection, plan);
const spectrum = new Spectrum(selection);
const heatMap = new HeatMap(selection);
const nodeList = new NodeList(selection);
const gatewayList = new GatewayList(operator);
let run = null;
let latest = { state: "starting" };
let source = null;
let timer = null;
let drawing = false;

/** A label, a tone, and a sentence for the banner. */
function describe({ state, detail, seconds, advice }) {
  const frozen = run ? FROZEN : "";
  const because = (reason) => (reason ? `: ${reason}.` : ".");
  switch (state) {
    case "running":
      return ["Live", "good"];
    case "paused":
      return ["Paused", "done"];
    case "starting":
      return ["Starting", "wait", "The monitor is starting."];
    case "no_run":
      return ["No run yet", "wait", "The monitor is connected, and waits for a channel broker."];
    case "catching_up":
      return ["Catching up", "wait", "The monitor is fetching the run's history."];
    case "waiting":
      return ["Waiting", "wait", `The clock stands still: the channel broker waits for ${detail}. ${advice ?? ""}`];
    case "no_nodes":
      if (run?.steering?.off.length) return ["No nodes", "wait", "No node is on air. Switch one on, or add one."];
      return ["No nodes", "wait", `Every node has left. The channel broker waits for one to join. ${advice ?? ""}`];
    case "silent":
      return ["Broker silent", "bad", `No word from the channel broker for ${duration(seconds)}. ${frozen}`];
    case "stalled":
      return ["Stalled", "bad", `No update from the run for ${duration(seconds)}. ${frozen}`];
    case "disconnected":
      return ["No MQTT server", "bad", `The monitor is trying to reach the MQTT server. ${frozen}`];
    case "stopped":
      return ["Monitor stopped", "bad", `The monitor stopped${because(detail)} ${frozen}`];
    case "ended": {
      const how = run ? ` (${run.status}) after ${whole(run.slots)} slots` : "";
      const keeping = run && !downloads.hasScenario ? ` To keep it as a scenario, type: ${run.scenario_command}` : "";
      const text = `The run has ended${how}${because(run?.reason)}${run ? ` Its results are in ${run.folder}.` : ""}${keeping}`;
      return ["Run ended", run?.status === "failed" ? "bad" : "done", text];
    }
    default:
      return ["Connection lost", "bad", `The connection to the monitor is lost; retrying. ${frozen}`];
  }
}

function draw() {
  drawing = false;
  const main = document.querySelector("main");
  main.hidden = !run?.slots && !run?.nodes.length;
  byId("judgement").hidden = main.hidden;
  Object.assign(operator, { run, open: !["ended", "stopped", "lost"].includes(latest.state) });
  toolbar.show(source?.readyState === EventSource.OPEN, downloads);
  document.body.classList.toggle("steers", operator.steers);
  if (!run) return ["name", "about"].forEach((id) => write(byId(id), ""));
  document.body.classList.toggle("traffic", run.traffic);
  showRun(run, history.periods);
  selection.show(run, history.periods);
  map.show();
  spectrum.show(run, operator.steers);
  heatMap.show(run);
  gatewayList.show(run);
  nodeList.show(run);
  charts.show(run, selection.site === null ? null : selection.index);
}

function show() {
  const [label, tone, text] = describe(latest);
  write(byId("state"), label, `pill ${tone}`);
  write(byId("banner-text"), text ?? "");
  Object.assign(byId("banner"), { hidden: !text, className: `notice ${tone}` });
  byId("again").hidden = latest.state !== "ended" || source !== null;
  document.body.classList.toggle("stale", tone === "bad" && latest.state !== "ended");
  document.title = [tone === "good" ? "" : label, run?.name, "fairband"].filter(Boolean).join(" · ");
  if (!drawing) requestAnimationFrame(draw); // a hidden tab takes the events and draws nothing
  drawing = true;
}

function receive(event) {
  latest = JSON.parse(event.data);
  plan.take(latest.plan);
  if (latest.run) {
    const another = run && latest.run.run !== run.run;
    run = plan.upToDate({ means: run?.means, ...latest.run }); // that table comes only when it has changed
    history.add(run);
    if (another) {
      selection.reset();
      charts.look("all");
    }
  } else if (latest.run === null) run = null;
  downloads.follow(run?.run, ["ended", "stopped"].includes(latest.state));
  after(PATIENCE_MS, lose);
  show();
}

function lose() {
  source.close();
  source = null;
  if (latest.state === "ended") clearTimeout(timer);
  else after(RETRY_MS, connect);
  if (!["ended", "stopped"].includes(latest.state)) latest = { state: "lost" };
  show();
}

// The browser's own retries give up on an error status, and never notice a link that went quiet.
function connect() {
  source = new EventSource("events");
  Object.assign(source, { onopen: () => operator.askAccess(), onmessage: receive, onerror: lose });
  after(PATIENCE_MS, lose);
}

function after(milliseconds, action) {
  clearTimeout(timer);
  timer = setTimeout(action, milliseconds);
}

byId("again").onclick = () => {
  connect();
  show();
};
connect();
