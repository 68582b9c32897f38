// The heat map, with a tree and a strip of the samples' colours to its left.

const TREE = 60;
const STRIP = 12;
const UNRELATED = [228, 228, 228];
const FAILED = [255, 255, 255];

class HeatMap extends Figure {
  constructor() {
    super("heat-map", `Each pair's ${metric.words}${data.nearest ? `, for ${data.groupsText}` : ""}`);
    this.image = this.cells();
    this.longestName = Math.max(...Array.from(shown, (_, row) => textWidth(this.rowName(row))));
  }

  rowName(row) {
    return names[shown[row]] + (groups[row].length > 1 ? ` +${groups[row].length - 1}` : "");
  }

  colourOf(row, column) {
    const units = arrays.values[cellOf(row, column)];
    if (units === UNKNOWN) return [row, column].some((one) => data.statuses[shown[one]] === "failed") ? FAILED : UNRELATED;
    const [low, high] = data.limits;
    return data.shades[clamped(Math.floor((units / metric.units - low) / (high - low) * 256), 0, 255)];
  }

  cells() {
    const count = shown.length;
    const image = new ImageData(count, count);
    image.data.fill(255);
    for (let row = 0; row < count; row++) {
      for (let column = 0; column < count; column++) {
        const [colour, at] = [this.colourOf(row, column), 4 * (row * count + column)];
        for (let channel = 0; channel < 3; channel++) image.data[at + channel] = colour[channel];
      }
    }
    const canvas = html("canvas", {width: count, height: count});
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas.toDataURL();
  }

  focus() {
    const [sample] = state.selected;
    return places[sample] >= 0 ? [0, 0].fill((places[sample] + 0.5) / shown.length) : null;
  }

  shapes(width, height) {
    const count = shown.length;
    const left = TREE + STRIP + 4;
    const isNamed = (height - 50) * this.zoom / count >= 9;
    const margin = 12 + (isNamed ? Math.min(this.longestName + 2, 0.35 * width) : 0);
    const frame = this.frame = {x: left, y: 0, width: width - left - margin, height: height - 50};
    const [x, y] = [(column) => this.x(column / count), (row) => this.y(row / count)];
    const seen = (axis) => [...shown.keys()].filter((one) => Math.abs((one + 0.5) / count - this.centre[axis]) < 0.5 / this.zoom + 0.5 / count);
    const [rows, rowHeight] = [seen(1), y(1) - y(0)];
    const right = left + frame.width;
    const chosen = new Set([...state.selected].map((sample) => places[sample]));
    const tree = data.tree.map(([joined, top, topHeight, bottom, bottomHeight]) =>
      `M${TREE * (1 - topHeight)} ${y(top)}H${TREE * (1 - joined) + 0.5}V${y(bottom)}H${TREE * (1 - bottomHeight)}`);
    const hasNumbers = x(1) - x(0) > (metric.isCount ? 22 : 48) && rowHeight > 12;
    return [
      clipped(0, 0, width, frame.height,
        lines(tree, "#555", count > 200 ? 0.5 : 1),
        this.strip(rows, y),
        rows.filter((row) => chosen.has(row)).map((row) => box(right + 2, y(row), 6, Math.max(rowHeight - 1, 2), ACCENT)),
        isNamed ? rows.map((row) => label(right + 11, y(row + 0.5), fitted(this.rowName(row), margin - 12), "start", {fill: chosen.has(row) ? ACCENT : "#222"})) : []),
      clipped(left, 0, frame.width, frame.height,
        svg("image", {class: "cells", href: this.image, x: x(0), y: y(0), width: x(count) - x(0), height: y(count) - y(0), preserveAspectRatio: "none", style: "image-rendering: pixelated"}),
        hasNumbers ? rows.map((row) => seen(0).map((column) => label(x(column + 0.5), y(row + 0.5), valueText(arrays.values[cellOf(row, column)]), "middle", {fill: this.colourOf(row, column)[1] > 150 ? "black" : "white"}))) : []),
      this.scale(left, frame.height + 8, frame.width),
    ];
  }

  // A row that stands for several samples shows each of their colours. The rare ones lie on top.
  strip(rows, y) {
    const tallies = rows.map((row) => tally(groups[row], state.colours));
    const usual = rows.map((row, at) => box(TREE + 1, y(row), STRIP, y(1) - y(0) + 0.3, tallies[at][0][0]));
    const rare = rows.map((row, at) => tallies[at].slice(1).map(([colour], number, all) =>
      box(TREE + 1 + number * STRIP / 2 / all.length, y(row), STRIP / 2 / all.length, Math.max(y(1) - y(0), 2), colour)));
    return svg("g", {class: "strip"}, usual, rare);
  }

  scale(left, top, width) {
    const [low, high] = data.limits;
    const notes = ["Values beyond an end have its colour.", ...data.hasUnknown ? [`Grey: ${metric.unknown}.`] : []];
    if (data.statuses.includes("failed")) notes.push("White: failed.");
    return [
      data.shades.map((shade, at) => at % 4 ? [] : box(left + at * width / 256, top, width / 64 + 0.5, 9, `rgb(${shade})`)),
      ticks(low, high, Math.max(width / 70, 2), Number(metric.isCount)).map(([value, text]) => label(left + (value - low) / (high - low) * width, top + 18, text, "middle")),
      label(0, top + 34, notes.join(" "), "start", {fill: "#555", "font-size": 10}),
    ];
  }

  at(x, y) {
    const [column, row] = this.shareAt(x, y).map((share) => Math.floor(share * shown.length));
    if (y > this.frame.height || !groups[row] || x < TREE) return null;
    if (x < this.frame.x || x >= this.frame.x + this.frame.width) return {text: groupText(groups[row]), samples: groups[row]};
    const both = [row, column].map((one) => names[shown[one]] + (groups[one].length > 1 ? `, which stands for ${counted(groups[one].length, "sample")}` : ""));
    return {text: [...both, pairText(row, column)].join("\n"), samples: [...groups[row], ...groups[column]]};
  }
}
