// ZRLE (RFC 6143, 7.7.6) as this page's server sends it: each rectangle is one tile, and its
// deflate blocks refer to no earlier ones. So each update can be inflated as a stream of its own.

const lastBlock = Uint8Array.of(3, 0);

// Returns the inflated bytes, and the place that decodeTile has reached in them.
export async function inflate(parts) {
  const deflated = new Uint8Array(parts.reduce((sum, part) => sum + part.length, lastBlock.length));
  let end = 0;
  for (const part of [...parts, lastBlock]) {
    deflated.set(part, end);
    end += part.length;
  }
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate-raw"));
  return { bytes: new Uint8Array(await new Response(stream).arrayBuffer()), at: 0 };
}

export function decodeTile(input, width, height) {
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const kind = input.bytes[input.at++];
  const palette = Uint32Array.from({ length: kind & 127 }, () => readColour(input));
  if (kind === 0) {
    for (let i = 0; i < pixels.length; i++) pixels[i] = readColour(input);
  } else if (kind === 1) {
    pixels.fill(palette[0]);
  } else if (kind < 128) {
    unpack(input, pixels, width, palette);
  } else {
    expandRuns(input, pixels, palette);
  }
  return image;
}

function readColour(input) {
  const { bytes, at } = input;
  input.at += 3;
  return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | 0xff << 24;
}

function unpack(input, pixels, width, palette) {
  const bits = [1, 2, 4].find((n) => palette.length <= 1 << n);
  const mask = (1 << bits) - 1;
  for (let row = 0; row < pixels.length; row += width) {
    for (let x = 0; x < width; x++) {
      const bit = x * bits;
      pixels[row + x] = palette[input.bytes[input.at + (bit >> 3)] >> (8 - bits - (bit & 7)) & mask];
    }
    input.at += Math.ceil(width * bits / 8);
  }
}

function expandRuns(input, pixels, palette) {
  let done = 0;
  while (done < pixels.length) {
    // Without a palette, every colour has a length after it.
    const index = palette.length > 0 ? input.bytes[input.at++] : 128;
    const colour = palette.length > 0 ? palette[index & 127] : readColour(input);
    const length = index >= 128 ? readRunLength(input) : 1;
    pixels.fill(colour, done, done + length);
    done += length;
  }
}

function readRunLength(input) {
  let length = 1;
  let part;
  do {
    part = input.bytes[input.at++];
    length += part;
  } while (part === 255);
  return length;
}
