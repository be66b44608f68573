// A single recording: whose it is, the recorder, and the devices that are streaming now.

import * as devices from "./devices.js";
import { $ } from "./dom.js";
import * as recorder from "./recorder.js";

const single = {
  subject: () => Object.fromEntries(new FormData($("subject"))),
  stored: (id) => (location.hash = `recording/${id}`),
};

export function show() {
  recorder.lendTo(single, $("subject").parentElement, $("record-side"));
  devices.offer("Streaming now", null);
}

export async function refresh() {
  await recorder.refresh();
  await devices.refresh();
}
