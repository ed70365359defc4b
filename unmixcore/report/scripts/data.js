// What payload.py put in the page, with every packed array unpacked.

const ARRAY_TYPES = {
  f4: Float32Array,
  f8: Float64Array,
  i2: Int16Array,
  i4: Int32Array,
  u1: Uint8Array,
};

function decodeBlock(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text).buffer;
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = letters.charCodeAt(n);
  return bytes.buffer;
}

/** A typed array for each row, inside plain arrays for the dimensions before it. */
function unpack(block, { packed, offset, shape, scale }) {
  const size = shape.reduce((product, length) => product * length, 1);
  const stored = new ARRAY_TYPES[packed](block, offset, size);
  const nest = (flat, [length, ...inner]) => {
    if (!inner.length) return flat;
    const each = flat.length / length;
    return Array.from({ length }, (_, n) => nest(flat.subarray(n * each, (n + 1) * each), inner));
  };
  return nest(scale ? new Float64Array(stored).map((value) => value * scale) : stored, shape);
}

function load() {
  const text = (id) => document.getElementById(id).textContent;
  const block = decodeBlock(text("arrays"));
  return JSON.parse(text("drawn"), (_, value) => (value?.packed ? unpack(block, value) : value));
}

/** Curves are [group][channel], maps [group][row][column], pixels.data [pixel][channel]. */
export const data = load();

/** One row of an array that `Packer.rows` packed. */
export function unpackRow({ counts, steps }, row) {
  return new Float64Array(counts[row]).map((count) =>
    count === -32768 ? NaN : count * steps[row],
  );
}
