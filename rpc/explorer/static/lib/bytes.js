// Converts between bytes and the ways in which they are written.

export const fromBase64 = (text) => Uint8Array.from(atob(text ?? ''), (c) => c.charCodeAt(0));
export const fromHex = (text) => Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
export const toHex = (bytes) => Array.from(bytes, (b) => b.toString(16).padStart(2, '0')).join('').toUpperCase();

/** Reads a big-endian unsigned integer as a BigInt. */
export const uint = (bytes, offset, size) => bytes.subarray(offset, offset + size).reduce((n, b) => (n << 8n) | BigInt(b), 0n);

/** Returns the bytes as a string, or null if they are not readable text. */
export function asText(bytes) {
  try {
    const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
    return /[\x00-\x08\x0e-\x1f]/.test(text) ? null : text;
  } catch {
    return null;
  }
}
