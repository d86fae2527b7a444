// Reads and searches the arrays that packing.rs writes. NaN is a gap.

function unpack({ count, step, base64 }) {
  const bytes = atob(base64), values = new Float64Array(count);
  for (let index = 0, at = 0, steps = 0; index < count; index++) {
    // Not by shifts, which end at 32 bits.
    let code = 0, byte = 128;
    for (let weight = 1; byte > 127; weight *= 128) {
      byte = bytes.charCodeAt(at++);
      code += (byte & 127) * weight;
    }
    if (code > 0) steps += code % 2 ? (code - 1) / 2 : -code / 2;
    values[index] = code > 0 ? steps * step : NaN;
  }
  return values;
}

/** A copy of `record` with its packed arrays unpacked. */
function unpacked(record) {
  return Object.fromEntries(Object.entries(record).map(([key, own]) => [key, own?.base64 === undefined ? own : unpack(own)]));
}

/** The first index of rising `values` that is not below `value`. */
function firstFrom(values, value) {
  let low = 0, high = values.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1; else high = middle;
  }
  return low;
}

function nearestIndex(values, value) {
  const after = Math.min(firstFrom(values, value), values.length - 1);
  return after > 0 && value - values[after - 1] < values[after] - value ? after - 1 : after;
}

/** The least and the greatest value; with none, the first is above the second. */
function boundsOf(arrays) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (let index = 0; index < values.length; index++) {
      if (values[index] < low) low = values[index];
      if (values[index] > high) high = values[index];
    }
  }
  return [low, high];
}
