// What the tables, the charts and the map share. A name only ever becomes a text node, or passes `plain`.
"use strict";
document.body.classList.add("live");

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** For Plotly, which reads a few HTML tags in its labels. */
function plain(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/\n/g, "<br>");
}

function dataOf(figure) {
  return JSON.parse(figure.querySelector("script").textContent);
}

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function clock(minute) {
  const two = (x) => String(Math.floor(x)).padStart(2, "0");
  return `${two((minute % 1440) / 60)}:${two(minute % 60)}` + (minute >= 1440 ? ` on day ${Math.floor(minute / 1440) + 1}` : "");
}

/** A bar of `shades`, with `ticks` as pairs of a share of its length and a label. */
function colourScale({ title, shades, ticks }) {
  const bar = make("div", { className: "bar" }), marks = make("div", { className: "ticks" });
  const stops = shades.map((shade, i) => `${shade} ${(100 * i) / shades.length}% ${(100 * (i + 1)) / shades.length}%`);
  bar.style.background = `linear-gradient(to right, ${stops})`;
  for (const [share, text] of ticks) {
    marks.append(make("span", { style: `left: ${100 * share}%` }, text.replace(" limit", "\nlimit")));
  }
  return make("div", { className: "scale" }, title, bar, marks);
}

/** Plotly takes longer to start than all the rest, so it lies in the page as text until the map is drawn. */
let startPlotly;
const plotlyReady = Promise.all([
  new Promise((resolve) => (startPlotly = resolve)),
  new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve)),
]).then(() => document.head.append(make("script", { textContent: document.getElementById("plotly").textContent })));
