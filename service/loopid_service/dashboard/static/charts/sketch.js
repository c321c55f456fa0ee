// A small step response in plain SVG. A matrix may have hundreds, too many for plotly.

const [WIDTH, HEIGHT, MARGIN] = [200, 80, 4];

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// The axes run to the time `end`, and over the values from `low` to `high`. A guess has no band.
export function sketch({ t, y }, { end, low, high }, isGuess, description) {
  const across = (time) => ((WIDTH * time) / end).toFixed(1);
  const down = (value) =>
    (MARGIN + ((HEIGHT - 2 * MARGIN) * (high - value)) / (high - low || 1)).toFixed(1);
  const points = (values) =>
    values.flatMap((value, index) => (value == null ? [] : `${across(t[index])},${down(value)}`));
  const band = isGuess ? [] : [...points(y.low), ...points(y.high).reverse()];
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  return shape(
    "svg",
    {
      class: isGuess ? "sketch guess" : "sketch",
      role: "img",
      "aria-label": description,
      ...frame,
    },
    shape("line", { x1: 0, x2: WIDTH, y1: down(0), y2: down(0) }),
    shape("polygon", { points: band.join(" ") }),
    shape("polyline", { points: points(y.value).join(" ") }),
  );
}
