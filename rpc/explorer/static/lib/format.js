// Writes numbers, times and hashes for people.

const whole = new Intl.NumberFormat('en');

/** Takes a number, a BigInt or a string of digits, and loses none of them. */
export const number = (n) => whole.format(BigInt(n));
export const count = (n, noun) => `${number(n)} ${noun}${BigInt(n) === 1n ? '' : 's'}`;
export const rate = (n) => (n > 0 && n < 10 ? n.toFixed(n < 0.1 ? 2 : 1) : number(Math.round(n)));
export const percent = (part, all) => `${+((100 * Number(part)) / Number(all)).toFixed(1)}%`;
export const short = (text) => (text.length > 16 ? `${text.slice(0, 8)}…${text.slice(-6)}` : text);
export const clip = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? '' : '.');
export const timestamp = (ms) => new Date(ms).toISOString().replace('T', ' ').replace('Z', ' UTC');

export function size(bytes) {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 1 << 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / (1 << 20)).toFixed(1)} MiB`;
}

export function duration(ms) {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  return ms < 10_000 ? `${(ms / 1000).toFixed(1)} s` : roughly(ms);
}

/** A duration that does not flicker as it counts up. */
export function roughly(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export const ago = (ms) => (ms < 1000 ? 'just now' : `${roughly(ms)} ago`);
