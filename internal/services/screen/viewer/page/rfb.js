// A viewer for RFB 3.8, for the server that serves this page and no other.
import { respond } from "./des.js";
import { Socket } from "./socket.js";
import { decodeTile, inflate } from "./zrle.js";

export class PasswordError extends Error {}
export class RefusedError extends Error {}

const copyRect = 1;
const zrle = 16;
const desktopSize = -223;
const desktopName = -307;
const securityVNC = 2;
const silenceCheck = 10000;

const uint16 = (n) => [n >> 8, n];
const int32 = (n) => [n >> 24, n >> 16, n >> 8, n];

// Red, green and blue in the byte order of a canvas.
const setPixelFormat = [0, 0, 0, 0, 32, 24, 0, 1, 0, 255, 0, 255, 0, 255, 0, 8, 16, 0, 0, 0];
const encodings = [zrle, copyRect, desktopSize, desktopName];
const setEncodings = [2, 0, ...uint16(encodings.length), ...encodings.flatMap(int32)];
const requestChanges = [3, 1, 0, 0, 0, 0, ...uint16(0xffff), ...uint16(0xffff)];
const requestEmptyUpdate = [3, 0, 0, 0, 0, 0, 0, 0, 0, 0];

// Draws the screen on a canvas until the connection ends, and then throws the cause.
export async function watch(url, password, canvas, events) {
  const socket = new Socket(url);
  const timer = closeWhenSilent(socket);
  try {
    await shakeHands(socket, password);
    const init = await socket.fields(20);
    resize(canvas, init.getUint16(0), init.getUint16(2));
    events.named(await socket.string());
    socket.send([...setPixelFormat, ...setEncodings, ...requestChanges]);
    await follow(socket, canvas, events);
  } finally {
    clearInterval(timer);
    socket.close();
  }
}

// A phone that changes its network is never told that the old connection is dead.
function closeWhenSilent(socket) {
  let asked = false;
  return setInterval(() => {
    if (asked && !socket.heard) socket.close();
    asked = !socket.heard;
    if (asked) socket.send(requestEmptyUpdate);
    socket.heard = false;
  }, silenceCheck);
}

async function shakeHands(socket, password) {
  socket.send(await socket.bytes(12));
  const [types] = await socket.bytes(1);
  if (types === 0) throw new RefusedError(await socket.string());
  const [security] = await socket.bytes(types);
  if (security === securityVNC && password === null) throw new PasswordError("this screen needs a password");
  socket.send([security]);
  if (security === securityVNC) socket.send(respond(await socket.bytes(16), password));
  if (await socket.uint32() !== 0) throw new PasswordError(await socket.string());
  socket.send([1]);
}

function resize(canvas, width, height) {
  if (canvas.width === width && canvas.height === height) return; // setting either would clear it
  canvas.width = width;
  canvas.height = height;
}

async function follow(socket, canvas, events) {
  const context = canvas.getContext("2d", { alpha: false });
  let zlibHeader = 2; // only the connection's first tile has one
  for (;;) {
    const count = (await socket.fields(4)).getUint16(2);
    const rectangles = [];
    for (let i = 0; i < count; i++) rectangles.push(await readRectangle(socket));
    socket.send(requestChanges);

    const parts = rectangles.filter((r) => r.encoding === zrle).map((r) => r.deflated);
    if (parts.length > 0) {
      parts[0] = parts[0].subarray(zlibHeader);
      zlibHeader = 0;
    }
    const tiles = await inflate(parts);
    // Nothing below waits, so the browser shows the update whole.
    for (const { encoding, x, y, width, height, from, name } of rectangles) {
      if (encoding === zrle) context.putImageData(decodeTile(tiles, width, height), x, y);
      if (encoding === copyRect) context.drawImage(canvas, from.x, from.y, width, height, x, y, width, height);
      if (encoding === desktopSize) resize(canvas, width, height);
      if (encoding === desktopName) events.named(name);
    }
    events.drawn();
  }
}

async function readRectangle(socket) {
  const header = await socket.fields(12);
  const [x, y, width, height] = [0, 2, 4, 6].map((at) => header.getUint16(at));
  const rectangle = { x, y, width, height, encoding: header.getInt32(8) };
  if (rectangle.encoding === zrle) rectangle.deflated = await socket.bytes(await socket.uint32());
  if (rectangle.encoding === desktopName) rectangle.name = await socket.string();
  if (rectangle.encoding === copyRect) {
    const from = await socket.fields(4);
    rectangle.from = { x: from.getUint16(0), y: from.getUint16(2) };
  }
  return rectangle;
}
