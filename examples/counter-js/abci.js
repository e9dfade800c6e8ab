// An ABCI 2.0 socket server, with just enough Protocol Buffers for it.
'use strict';

const net = require('node:net');

const MAX_FRAME_BYTES = 256 << 20;
const VARINT = 0;
const BYTES = 2;
const FIXED_SIZES = { 1: 8, 5: 4 };

// A request's field number says what it is. Its answer's number is one more.
const EXCEPTION = 1;
const METHODS = {
  1: 'echo', 2: 'flush', 3: 'info', 5: 'initChain', 6: 'query', 8: 'checkTx', 11: 'commit',
  12: 'listSnapshots', 13: 'offerSnapshot', 14: 'loadSnapshotChunk', 15: 'applySnapshotChunk',
  16: 'prepareProposal', 17: 'processProposal', 20: 'finalizeBlock',
};

// readVarint returns the value and the offset after it, or null if the bytes end first.
function readVarint(buffer, offset) {
  let value = 0n;
  for (let i = 0; offset + i < buffer.length; i++) {
    if (i === 10) throw new Error('a varint is too long');
    value |= BigInt(buffer[offset + i] & 0x7f) << BigInt(7 * i);
    if (buffer[offset + i] < 0x80) return [value, offset + i + 1];
  }
  return null;
}

function varint(integer) {
  const bytes = [];
  let value = BigInt.asUintN(64, BigInt(integer));
  for (; value >= 0x80n; value >>= 7n) bytes.push(Number(value & 0x7fn) | 0x80);
  return Buffer.from([...bytes, Number(value)]);
}

// decode gives a message's fields by number. One that is absent reads as zero or empty.
function decode(buffer) {
  const fields = new Map();
  let offset = 0;
  const take = (size) => {
    if (size > buffer.length - offset) throw new Error('a message ends early');
    return buffer.subarray(offset, (offset += size));
  };
  const takeVarint = () => {
    const read = readVarint(buffer, offset);
    if (!read) throw new Error('a message ends early');
    offset = read[1];
    return read[0];
  };
  while (offset < buffer.length) {
    const tag = Number(takeVarint());
    const [number, type] = [tag >>> 3, tag & 7];
    if (!fields.has(number)) fields.set(number, []);
    if (type === VARINT) fields.get(number).push(BigInt.asIntN(64, takeVarint()));
    else if (type === BYTES) fields.get(number).push(take(Number(takeVarint())));
    else if (type in FIXED_SIZES) take(FIXED_SIZES[type]);
    else throw new Error(`unknown wire type ${type}`);
  }
  const all = (number) => fields.get(number) ?? [];
  return {
    numbers: [...fields.keys()],
    all,
    bytes: (number) => all(number).at(-1) ?? Buffer.alloc(0),
    integer: (number) => all(number).at(-1) ?? 0n,
  };
}

// encode takes { fieldNumber: value }. A value is an integer, a string, a Buffer or an array of them.
function encode(message) {
  const parts = [];
  for (const [number, values] of Object.entries(message)) {
    for (const value of [values].flat()) {
      if (typeof value === 'number' || typeof value === 'bigint') {
        parts.push(varint((number << 3) | VARINT), varint(value));
      } else {
        const bytes = Buffer.from(value);
        parts.push(varint((number << 3) | BYTES), varint(bytes.length), bytes);
      }
    }
  }
  return Buffer.concat(parts);
}

function answer(frame, handlers) {
  const envelope = decode(frame);
  const [number] = envelope.numbers;
  try {
    const method = METHODS[number];
    if (!method) throw new Error(`unknown request ${number}`);
    const request = decode(envelope.bytes(number));
    const response = method === 'echo' ? { 1: request.bytes(1) } : handlers[method]?.(request);
    return encode({ [number + 1]: encode(response ?? {}) });
  } catch (error) {
    return encode({ [EXCEPTION]: encode({ 1: error.message }) });
  }
}

// Each frame is a varint length and then a message. Answers go back in order.
function converse(socket, handlers) {
  let chunks = [];
  let missing = 0; // of the frame under way, so that a large one is joined only once
  socket.on('error', (error) => console.error(`dropped a connection: ${error.message}`));
  socket.on('drain', () => socket.resume());
  socket.on('data', (chunk) => {
    chunks.push(chunk);
    if ((missing -= chunk.length) > 0) return;
    let input = Buffer.concat(chunks);
    const output = [];
    try {
      for (let head; (head = readVarint(input, 0)); ) {
        if (head[0] > MAX_FRAME_BYTES) throw new Error('a frame is too large');
        const end = head[1] + Number(head[0]);
        if ((missing = end - input.length) > 0) break;
        const response = answer(input.subarray(head[1], end), handlers);
        output.push(varint(response.length), response);
        input = input.subarray(end);
      }
    } catch (error) {
      socket.destroy(error);
      return;
    }
    chunks = [input];
    if (!socket.write(Buffer.concat(output))) socket.pause();
  });
}

// serve calls handlers[method] with each request. A method with no handler gets an empty answer.
function serve(address, handlers) {
  const tcp = /^tcp:\/\/\[?(.+?)\]?:(\d+)$/.exec(address);
  const unix = /^unix:\/\/(.+)$/.exec(address);
  if (!tcp && !unix) {
    console.error(`${address} is not an address; write tcp://HOST:PORT or unix://PATH`);
    process.exit(2);
  }
  const server = net.createServer({ noDelay: true }, (socket) => converse(socket, handlers));
  server.on('error', (error) => {
    console.error(`cannot listen at ${address}: ${error.message}; choose another address`);
    process.exit(1);
  });
  server.listen(tcp ? { host: tcp[1], port: Number(tcp[2]) } : { path: unix[1] }, () => console.log(`listening at ${address}`));
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => {
      server.close(); // removes a Unix socket
      process.exit(0);
    });
  }
}

module.exports = { serve, encode };
