// VNC authentication. Browsers have no DES, so here it is (FIPS 46-3), on arrays of bits.

// The tables number bits from 1, leftmost first.
const initial = [58, 60, 62, 64, 57, 59, 61, 63].flatMap((first) => [0, 1, 2, 3, 4, 5, 6, 7].map((i) => first - 8 * i));
const afterBoxes = [
  16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19, 13, 30, 6, 22, 11, 4, 25,
];
const keyChoice1 = [
  57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60, 52, 44, 36,
  63, 55, 47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29, 21, 13, 5, 28, 20, 12, 4,
];
const keyChoice2 = [
  14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2,
  41, 52, 31, 37, 47, 55, 30, 40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
];
const keyShifts = [1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1];
// Each box is four rows of sixteen hexadecimal digits.
const boxes = [
  "e4d12fb83a6c59070f74e2d1a6cb953841e8d62bfc973a50fc8249175b3ea06d",
  "f18e6b34972dc05a3d47f28ec01a69b50e7ba4d158c6932fd8a13f42b67c05e9",
  "a09e63f51dc7b428d709346a285ecbf1d6498f30b12c5ae71ad069874fe3b52c",
  "7de3069a1285bc4fd8b56f03472c1ae9a690cb7df13e52843f06a1d8945bc72e",
  "2c417ab6853fd0e9eb2c47d150fa3986421bad78f9c5630eb8c71e2d6f09a453",
  "c1af92680d34e75baf427c9561de0b389ef528c3704a1db6432c95fabe17608d",
  "4b2ef08d3c975a61d0b7491ae35c2f8614bdc37eaf6805926bd814a7950fe23c",
  "d2846fb1a93e50c71fd8a374c56b0e927b419ce206adf35821e74a8dfc90356b",
];

const permute = (bits, table) => table.map((place) => bits[place - 1]);
const xor = (a, b) => a.map((bit, i) => bit ^ b[i]);
const rotate = (bits, by) => [...bits.slice(by), ...bits.slice(0, by)];
const toBits = (n, width) => Array.from({ length: width }, (_, i) => n >> (width - 1 - i) & 1);
const toNumber = (bits) => bits.reduce((n, bit) => 2 * n + bit, 0);

function roundKeys(key) {
  let state = permute(key, keyChoice1);
  return keyShifts.map((by) => {
    state = [...rotate(state.slice(0, 28), by), ...rotate(state.slice(28), by)];
    return permute(state, keyChoice2);
  });
}

function scramble(half, key) {
  const substituted = boxes.flatMap((box, i) => {
    const six = xor(rotate(half, (4 * i + 31) % 32).slice(0, 6), key.slice(6 * i));
    const row = 2 * six[0] + six[5];
    return toBits(parseInt(box[16 * row + toNumber(six.slice(1, 5))], 16), 4);
  });
  return permute(substituted, afterBoxes);
}

function encrypt(block, keys) {
  const bits = permute(block.flatMap((byte) => toBits(byte, 8)), initial);
  let left = bits.slice(0, 32);
  let right = bits.slice(32);
  for (const key of keys) [left, right] = [right, xor(left, scramble(right, key))];
  const swapped = [...right, ...left];
  const result = swapped.map((_, i) => swapped[initial.indexOf(i + 1)]);
  return block.map((_, i) => toNumber(result.slice(8 * i, 8 * i + 8)));
}

// Returns the answer to a challenge of 16 bytes. The key is the password's first 8 bytes, each reversed.
export function respond(challenge, password) {
  const key = [...new TextEncoder().encode(password), ...new Uint8Array(8)].slice(0, 8);
  const keys = roundKeys(key.flatMap((byte) => toBits(byte, 8).reverse()));
  return [0, 8].flatMap((at) => encrypt([...challenge.subarray(at, at + 8)], keys));
}
