// The page: it keeps a connection, says what is wrong, and asks for the password.
import { PasswordError, RefusedError, watch } from "./rfb.js";

const element = (id) => document.getElementById(id);
const canvas = element("screen");
const firstPause = 500;
const longestPause = 5000;
const toolsShownFor = 3000;

function say(text) {
  element("notice").textContent = text;
  element("dialog").hidden = text === "";
}

function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + ".";
}

async function askPassword() {
  const form = element("login");
  form.reset();
  form.hidden = false;
  element("password").focus();
  await new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
  form.hidden = true;
  say("Connecting…");
  return element("password").value;
}

async function stayConnected() {
  const url = new URL("websockify", location.href);
  url.protocol = location.protocol === "https:" ? "wss:" : "ws:";
  let password = null;
  let pause = firstPause;
  const events = {
    named: (name) => { document.title = name || "Shared screen"; },
    drawn: () => {
      say("");
      pause = firstPause;
    },
  };
  for (;;) {
    try {
      await watch(url, password, canvas, events);
    } catch (error) {
      if (error instanceof PasswordError) {
        say(sentence(error.message));
        password = await askPassword();
        continue;
      }
      const cause = error instanceof RefusedError ? sentence(error.message) : "The screen cannot be reached.";
      say(cause + " Trying again…");
      console.info(error);
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
    pause = Math.min(2 * pause, longestPause);
  }
}

function setUpTools() {
  element("zoom").onclick = () => element("zoom").setAttribute("aria-pressed", canvas.classList.toggle("actual"));
  element("fullscreen").hidden = !document.fullscreenEnabled;
  element("fullscreen").onclick = () =>
    document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
  let timer;
  const show = () => {
    element("tools").classList.remove("idle");
    clearTimeout(timer);
    timer = setTimeout(() => element("tools").classList.add("idle"), toolsShownFor);
  };
  addEventListener("mousemove", show);
  canvas.addEventListener("click", show);
  show();
}

function canInflate() {
  try {
    return Boolean(new DecompressionStream("deflate-raw"));
  } catch {
    return false;
  }
}

setUpTools();
if (canInflate()) {
  stayConnected();
} else {
  say("This browser is too old to show the screen. Use a newer one, or a VNC viewer.");
}
