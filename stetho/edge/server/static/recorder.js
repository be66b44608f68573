// Recording from the microphone and uploading a file, for whichever view holds the recorder.

import { json } from "./api.js";
import { drawSpectrogram, drawWaveform, spectrogramImage } from "./charts.js";
import { $, paragraph, reporting } from "./dom.js";
import { markEvents } from "./event-marks.js";
import { openMicrophone } from "./microphone.js";
import { liveParts } from "./result.js";
import { Sender } from "./sender.js";

const WAVEFORM_SECONDS = 5;
const SPECTROGRAM_SECONDS = 8;
let take = null; // { microphone, sender } while recording or saving
let holder = null;
let stage = "ready";

export const isBusy = () => stage !== "ready";
export const ownStream = () => take?.sender.id;

/** `view` has `subject()`, the details to store, `stored(id)`, and perhaps `changed()` for each new stage. */
export function lendTo(view, card, side) {
  holder = view;
  card.append($("recorder"));
  side.prepend($("live"));
  side.append($("devices"));
  $("recorder").hidden = $("live").hidden = false;
  $("skip").hidden = true;
}

function showMessage(headline, advice) {
  $("live").replaceChildren(paragraph("verdict", headline), paragraph("faint", advice));
}

function setStage(next) {
  stage = next;
  $("record").textContent = { ready: "Record", busy: "Wait…", recording: "Stop" }[stage];
  $("record").disabled = stage === "busy";
  $("record").classList.toggle("recording", stage === "recording");
  $("upload").disabled = $("skip").disabled = isBusy();
  if (stage === "ready") {
    showPicture("waveform");
    showMessage("Ready", "Hold the stethoscope still on bare skin, and record several breaths or beats in a quiet room.");
    drawSignal();
  }
  holder?.changed?.();
}

function showPicture(wanted) {
  for (const name of ["waveform", "live-spectrogram"]) $(name).hidden = name !== wanted;
}

function drawSignal() {
  const { samples = new Int16Array(), length = 0, rate = 1 } = take?.sender ?? {};
  const heard = samples.subarray(0, length);
  const peak = heard.subarray(-rate / 5).reduce((most, sample) => Math.max(most, Math.abs(sample)), 1);
  const elapsed = Math.floor(length / rate);
  drawWaveform($("waveform"), heard, WAVEFORM_SECONDS * rate);
  $("level").value = 20 * Math.log10(peak / 32768);
  $("clock").value = `${Math.floor(elapsed / 60)}:${String(elapsed % 60).padStart(2, "0")}`;
}

let frame = 0;
function hear(block) {
  if (!take || take.sender.ended) return;
  take.sender.add(block);
  if (take.sender.full) stop();
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(drawSignal);
}

function stop() {
  if (!take || take.sender.ended) return;
  take.sender.ended = true;
  take.microphone.close();
  setStage("busy");
}

async function record() {
  const { subject, stored } = holder;
  setStage("busy");
  try {
    const { max_seconds } = await json("GET", "/api/status");
    const microphone = await openMicrophone(hear, stop);
    take = { microphone, sender: new Sender(microphone.rate, max_seconds) };
    setStage("recording");
    showMessage("Listening…", "");
    await take.sender.run(subject);
    await stored(take.sender.id);
  } finally {
    stop();
    take = null;
    setStage("ready");
  }
}

async function upload() {
  const [file] = $("file").files;
  if (!file) return;
  const { subject, stored } = holder;
  setStage("busy");
  try {
    const { max_upload_mb } = await json("GET", "/api/status");
    if (file.size > max_upload_mb * 1e6) {
      throw new Error(`${file.name} is over the limit of ${max_upload_mb} MB. Cut it into parts.`);
    }
    const form = new FormData();
    for (const entry of Object.entries({ ...subject(), file })) form.append(...entry);
    await stored((await json("POST", "/api/recordings", form)).id);
  } finally {
    $("file").value = "";
    setStage("ready");
  }
}

async function showEvents({ id, result, events }) {
  const levels = await json("GET", `/api/recordings/${id}/spectrogram?last_seconds=${SPECTROGRAM_SECONDS}`);
  const image = await spectrogramImage(levels);
  if (id !== ownStream()) return;
  showPicture("live-spectrogram");
  const axes = drawSpectrogram($("live-spectrogram"), { gaps: [] }, { ...levels, image });
  markEvents(axes, result.model, events, [levels.start, levels.end]);
  $("live-spectrogram").ariaLabel = `Live spectrogram with ${events.length} events`;
}

export async function refresh() {
  if (take?.sender.delay) return showMessage("Waiting…", `${take.sender.delay} The sound is kept while this page stays open.`);
  if (!take?.sender.acknowledged || take.sender.ended) return;
  const own = await json("GET", `/api/streams/${ownStream()}`);
  if (own.id !== ownStream()) return;
  $("live").replaceChildren(...liveParts(own));
  if (own.result?.model.kind === "events") await showEvents(own);
}

const startRecording = reporting(record);
$("record").onclick = () => (take ? stop() : startRecording());
$("upload").onclick = () => $("file").click();
$("file").onchange = reporting(upload);
new ResizeObserver(drawSignal).observe($("waveform"));
addEventListener("beforeunload", (event) => take && event.preventDefault());
setStage("ready");
