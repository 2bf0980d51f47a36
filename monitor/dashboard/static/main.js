// Follows the monitor's events, and says what state the run and the connection are in.

import { Charts } from "./charts.js";
import { History } from "./history.js";
import { showRun } from "./panels.js";
import { byId, duration, whole, write } from "./text.js";

const RETRY_MS = 1500;
const PATIENCE_MS = 10000; // the monitor is never quiet for more than about four seconds
const FROZEN = "The figures are the last that arrived.";

const history = new History();
const charts = new Charts(history);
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
    case "starting":
      return ["Starting", "wait", "The monitor is starting."];
    case "no_run":
      return ["No run yet", "wait", "The monitor is connected, and waits for a channel broker."];
    case "catching_up":
      return ["Catching up", "wait", "The monitor is fetching the run's history."];
    case "waiting":
      return ["Waiting", "wait", `The clock stands still: the channel broker waits for ${detail}. ${advice ?? ""}`];
    case "no_nodes":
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
      const text = `The run has ended${how}${because(run?.reason)} This is its final state.`;
      return ["Run ended", run?.status === "failed" ? "bad" : "done", text];
    }
    default:
      return ["Connection lost", "bad", `The connection to the monitor is lost; retrying. ${frozen}`];
  }
}

function draw() {
  drawing = false;
  const main = document.querySelector("main");
  main.hidden = !run?.slots;
  if (!run) return ["name", "about"].forEach((id) => write(byId(id), ""));
  document.body.classList.toggle("traffic", run.traffic);
  // With nobody on air no slot is played, so the latest slot still lists those who have left.
  showRun(latest.state === "no_nodes" ? { ...run, nodes: [] } : run, history.periods);
  charts.show(run.channel_numbers, run.traffic ? run.slot_length_ms : null);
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
  if (latest.run) {
    if (run && latest.run.run !== run.run) charts.look("all");
    history.add((run = latest.run));
  } else if (latest.run === null) run = null;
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
  Object.assign(source, { onmessage: receive, onerror: lose });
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
