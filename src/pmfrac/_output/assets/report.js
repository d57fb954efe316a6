// Takes the report's maps and profiles through time. The page is whole without this script, at the
// last output time. frames.py and maps.py say how the data are packed.
"use strict";
(async () => {
  if (!window.DecompressionStream) return;
  const TOP = 253, NO_VALUE = 254, GREY = 0xffc8c8c8, PLAY_MILLISECONDS = 250;
  const data = JSON.parse(document.getElementById("data").textContent);
  const all = (selector, parent = document) => [...parent.querySelectorAll(selector)];
  const [slider, fit, play] = ["slider", "fit", "play"].map((id) => document.getElementById(id));
  const written = (value, digits) => String(+value.toPrecision(digits)).replaceAll("-", "−");

  async function unpacked(text) {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Response(stream).arrayBuffer();
  }

  async function integers(text) {
    const bytes = new Uint8Array(await unpacked(text)), count = bytes.length / 4;
    const byte = (place, index) => bytes[place * count + index] << (8 * place);
    return new Int32Array(count).map((_, i) => byte(0, i) | byte(1, i) | byte(2, i) | byte(3, i));
  }

  // Gives each pixel's sample, or -1.
  async function loadScene(scene) {
    const runs = await integers(scene.runs), count = runs.length / 2;
    const samples = new Int32Array(scene.size[0] * scene.size[1]);
    for (let run = 0, start = 0, sample = 0; run < count; start += runs[run++]) {
      sample += runs[count + run];
      samples.fill(sample, start, start + runs[run]);
    }
    return { ...scene, samples, fractures: scene.fractures && (await integers(scene.fractures)) };
  }

  // Gives a function from a series to its codes, its ranges, and the value of a code.
  async function loadFrame(frame) {
    const buffer = await unpacked(frame.values);
    const ranges = new Float64Array(buffer, 0, 4 * data.series);
    const codes = new Uint8Array(buffer, ranges.byteLength);
    for (let i = 1; i < codes.length; i++) codes[i] += codes[i - 1];
    return ({ number, offset, count }) => {
      const [least, most, low, high] = ranges.subarray(4 * number);
      const step = (most - least) / TOP;
      const value = (code) => (code === NO_VALUE ? NaN : least + code * step);
      return { codes: codes.subarray(offset, offset + count), low, high, step, value };
    };
  }

  // As pixels, whose lowest byte is red.
  function palette(hex) {
    const channel = (colour, place) => parseInt(colour.substr(2 * place, 2), 16) << (8 * place);
    return hex.match(/.{6}/g).map((c) => 0xff000000 | channel(c, 0) | channel(c, 1) | channel(c, 2));
  }

  function axis(text) {
    const [low, high, start, end, logarithmic] = text.split(" ").map(Number);
    const stretch = logarithmic ? Math.log : Number;
    return (value) =>
      start + ((end - start) * (stretch(value) - stretch(low))) / (stretch(high) - stretch(low));
  }

  const scenes = await Promise.all(data.scenes.map(loadScene));
  let seriesNow;

  function makeMap(element) {
    const map = data.maps[element.dataset.map], scene = scenes[map.scene];
    let surface = element.querySelector("img"), paint = () => {};
    if (slider && map.palette) {
      const canvas = document.createElement("canvas");
      [canvas.width, canvas.height] = scene.size;
      canvas.style.cssText = surface.style.cssText;
      canvas.setAttribute("role", "img");
      canvas.setAttribute("aria-label", surface.alt);
      surface.replaceWith(canvas);
      surface = canvas;
      const colours = palette(data.palettes[map.palette]);
      paint = () => paintMap(element, canvas, map, scene.samples, colours);
    }
    surface.addEventListener("pointermove", (event) => tell(event, surface, map, scene));
    surface.addEventListener("pointerleave", () => (readout.hidden = true));
    return paint;
  }

  function limits(map, series) {
    if (!fit.checked || !(series.high > series.low)) return map.limits;
    const reach = Math.max(-series.low, series.high);
    return map.palette === "coolwarm" ? [-reach, reach] : [series.low, series.high];
  }

  function paintMap(element, canvas, map, samples, colours) {
    const series = seriesNow(map), codes = series.codes;
    const [low, high] = map.categories ? map.limits : limits(map, series);
    const ofCode = new Uint32Array(256).map((_, code) => {
      const level = Math.round((TOP * (series.value(code) - low)) / (high - low));
      return Number.isNaN(level) ? GREY : colours[Math.min(Math.max(level, 0), TOP)];
    });
    const image = new ImageData(canvas.width, canvas.height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let i = 0; i < pixels.length; i++) if (samples[i] >= 0) pixels[i] = ofCode[codes[samples[i]]];
    canvas.getContext("2d").putImageData(image, 0, 0);
    element.classList.toggle("fit", fit.checked);
    all(".fitted text", element).forEach((text, i) => {
      text.textContent = "‒ " + resolved(low + (i * (high - low)) / 2, (high - low) / 200, map);
    });
  }

  // Writes a value with no more digits than a step of its scale can tell.
  function resolved(value, step, map) {
    const digits = Math.ceil(Math.log10(Math.abs(value) / step));
    if (digits < 0 || !value) return "0";
    return written(value / map.size, step ? Math.min(Math.max(digits, 1), 9) : 4);
  }

  const readout = Object.assign(document.createElement("div"), { id: "readout", hidden: true });
  document.body.append(readout);

  // Shows what lies under the pointer.
  function tell(event, surface, map, scene) {
    const box = surface.getBoundingClientRect(), [width, height] = scene.size;
    const across = (event.clientX - box.left) / box.width, down = (event.clientY - box.top) / box.height;
    const pixel = Math.floor(down * height) * width + Math.floor(across * width);
    // A fracture is too thin to aim at, so look a little around.
    const near = scene.fractures ? [0, -3, 3, -6, 6].flatMap((d) => [d, d * width]) : [0];
    const sample = near.map((d) => scene.samples[pixel + d]).find((found) => found >= 0);
    readout.hidden = sample === undefined || !seriesNow;
    if (readout.hidden) return;
    const lines = [];
    if (map.palette) {
      const series = seriesNow(map), value = series.value(series.codes[sample]);
      if (map.categories) lines.push(map.categories[Math.round(value)]);
      else if (Number.isNaN(value)) lines.push(map.gap);
      else lines.push(`${resolved(value, series.step, map)} ${map.unit}`);
    }
    if (scene.fractures) lines.push(data.names[scene.fractures[sample]]);
    const coordinates = (scene.axes || []).map(([name, low, high], i) => {
      const at = low + (high - low) * [across, 1 - down][i];
      return `${name} ${resolved(at, (high - low) / 400, { size: 1 })} m`;
    });
    readout.textContent = [...lines, coordinates.join(", ")].join("\n").trim();
    const flipped = event.clientX + readout.offsetWidth + 30 > innerWidth;
    readout.style.left = `${event.clientX + (flipped ? -14 - readout.offsetWidth : 14)}px`;
    readout.style.top = `${event.clientY + 14}px`;
  }

  function makeProfile(chart) {
    const place = axis(chart.dataset.upwards), curves = all(".curve", chart);
    return () => {
      const series = seriesNow(data.profiles.charts[chart.dataset.profile]);
      let sample = 0;
      data.profiles.across.forEach((pixels, curve) => {
        let line = "", isBroken = true;
        for (const x of pixels) {
          const y = place(series.value(series.codes[sample++])).toFixed(1);
          if (y !== "NaN") line += isBroken ? `M${x} ${y}h0` : `L${x} ${y}`;
          isBroken = y === "NaN";
        }
        curves[curve].setAttribute("d", line);
      });
    };
  }

  function makeCursor(chart) {
    const place = axis(chart.dataset.times), frame = chart.querySelector(".frame");
    const [left, top, height] = ["x", "y", "height"].map((name) => frame.getAttribute(name));
    const cursor = document.createElementNS(chart.namespaceURI, "path");
    cursor.classList.add("cursor");
    chart.append(cursor);
    return (time) => cursor.setAttribute("d", `M${Math.max(place(time), left)} ${top}v${height}`);
  }

  seriesNow = await loadFrame(data.frames.at(-1));
  const painters = all(".map").map(makeMap);
  if (slider) {
    painters.push(...all("[data-profile]").map(makeProfile), ...all("[data-times]").map(makeCursor));
    let isBusy = false, timer;

    // Catches up with the slider, skipping the times that it has passed meanwhile.
    const show = async () => {
      if (isBusy) return;
      isBusy = true;
      for (let shown; shown !== slider.value; ) {
        const frame = data.frames[(shown = slider.value)];
        seriesNow = await loadFrame(frame);
        for (const paint of painters) paint(frame.time);
        document.getElementById("time").textContent = frame.label;
        slider.setAttribute("aria-valuetext", frame.label);
      }
      isBusy = false;
    };
    const pause = () => {
      timer = clearInterval(timer);
      play.textContent = "Play";
    };
    const go = (frame) => {
      slider.value = frame;
      if (slider.value === slider.max) pause();
      show();
    };
    slider.addEventListener("input", () => (pause(), show()));
    fit.addEventListener("change", show);
    play.addEventListener("click", () => {
      if (timer) return pause();
      play.textContent = "Pause";
      timer = setInterval(() => go(+slider.value + 1), PLAY_MILLISECONDS);
      if (slider.value === slider.max) go(0);
    });
    for (const button of all("[data-output]")) {
      button.addEventListener("click", () => {
        pause();
        go(data.frames.findIndex((frame) => frame.output === +button.dataset.output));
        document.getElementById("maps").scrollIntoView();
      });
    }
    await show();
    for (const control of all(".slider [hidden], [data-output]")) control.hidden = false;
  }
  document.body.dataset.ready = "";
})();
