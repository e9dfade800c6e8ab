// Reads the transactions that the node itself adds, as docs/reference/messages.md lays them out.

import { toHex, uint } from './bytes.js';

const MESSAGE = 'FF53484D01';
const RELEASE = 'FF53484D02';
const PAYLOAD = 58;
const BOUNCES = [null, 'refused', 'no such shard', 'too large', 'backlog', 'malformed'];

/** Returns the cross-shard message that a transaction brings, or null. origin is null if a block sent it. */
export function decodeMessage(bytes) {
  if (bytes.length < PAYLOAD || toHex(bytes.subarray(0, 5)) !== MESSAGE) return null;
  const origin = bytes.subarray(21, 53);
  return {
    source: Number(uint(bytes, 5, 4)),
    sequence: uint(bytes, 13, 8),
    origin: origin.some(Boolean) ? toHex(origin) : null,
    bounce: bytes[53] ? BOUNCES[bytes[53]] ?? `reason ${bytes[53]}` : null,
    payload: bytes.subarray(PAYLOAD),
  };
}

/** Returns the address of the miner that a transaction releases, or null. */
export const decodeRelease = (bytes) => (bytes.length >= 25 && toHex(bytes.subarray(0, 5)) === RELEASE ? toHex(bytes.subarray(5, 25)) : null);
