"use strict";
// The server has escaped all text, and the page's policy lets nothing in the reply run.

const [view, lost] = ["view", "lost"].map((id) => document.getElementById(id));
const PAUSE_MS = 1000;
let shown = "";

async function poll() {
  try {
    if (document.hidden) return;
    const reply = await fetch("/view");
    if (!reply.ok) throw new Error(reply.statusText);
    const text = await reply.text();
    if (text !== shown) view.innerHTML = shown = text;
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  } finally {
    setTimeout(poll, PAUSE_MS);
  }
}

setTimeout(poll, PAUSE_MS);
