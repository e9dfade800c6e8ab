// Coin addresses: 20 bytes in bech32 (BIP 173) with the prefix "sm".

const PREFIX = 'sm';
const ALPHABET = 'qpzry9x8gf2tvdw0s3jn54khce6mua7l';
const GENERATOR = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
const SHAPE = new RegExp(`^${PREFIX}1[${ALPHABET}]{38}$`);

function checksum(words) {
  const prefix = [...PREFIX].map((c) => c.charCodeAt(0));
  let sum = 1;
  for (const word of [...prefix.map((c) => c >> 5), 0, ...prefix.map((c) => c & 31), ...words, 0, 0, 0, 0, 0, 0]) {
    const top = sum >> 25;
    sum = GENERATOR.reduce((next, g, i) => ((top >> i) & 1 ? next ^ g : next), ((sum & 0x1ffffff) << 5) ^ word);
  }
  return [25, 20, 15, 10, 5, 0].map((shift) => ((sum ^ 1) >> shift) & 31);
}

// 160 bits divide evenly into groups of 5 and of 8, so there is no padding.
function regroup(values, from, to) {
  const bits = Array.from(values, (v) => v.toString(2).padStart(from, '0')).join('');
  return bits.match(new RegExp(`.{${to}}`, 'g')).map((group) => parseInt(group, 2));
}

export function encodeAddress(bytes) {
  const words = regroup(bytes, 8, 5);
  return `${PREFIX}1${[...words, ...checksum(words)].map((word) => ALPHABET[word]).join('')}`;
}

/** Returns an address's bytes, or null if the text is not one or has a wrong checksum. */
export function decodeAddress(text) {
  if (!SHAPE.test(text)) return null;
  const words = [...text.slice(PREFIX.length + 1, -6)].map((c) => ALPHABET.indexOf(c));
  const bytes = Uint8Array.from(regroup(words, 5, 8));
  return encodeAddress(bytes) === text ? bytes : null;
}
