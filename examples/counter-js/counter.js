#!/usr/bin/env node
// A counter that speaks ABCI 2.0 on a socket. The field numbers are those of
// CometBFT's proto/tendermint/abci/types.proto.
'use strict';

const { serve, encode } = require('./abci.js');

const BAD_ENCODING = 1;
const BAD_NONCE = 2;
const BAD_QUERY = 3;
const ACCEPT = 1;

const args = process.argv.slice(2);
const serial = args.includes('--serial');
const addresses = args.filter((arg) => arg !== '--serial');
if (addresses.length !== 1) {
  console.error('usage: node counter.js tcp://HOST:PORT|unix://PATH [--serial]');
  process.exit(2);
}

let committed = { height: 0n, txs: 0n };
let working = { ...committed };
let commits = 0;

// The application hash is the count in eight bytes, and empty while that is zero.
function hash({ txs }) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(txs);
  return txs === 0n ? Buffer.alloc(0) : bytes;
}

// refusal returns the code (1) and log (3) that refuse a transaction, or null.
// A later nonce may wait in the mempool, but only the next one may be executed.
function refusal(tx, { mayWait }) {
  if (!serial) return null;
  if (tx.length < 1 || tx.length > 8) {
    return { 1: BAD_ENCODING, 3: `a transaction is a big-endian integer of 1 to 8 bytes, but this has ${tx.length}` };
  }
  const nonce = BigInt(`0x${tx.toString('hex')}`);
  if (mayWait ? nonce >= working.txs : nonce === working.txs) return null;
  return { 1: BAD_NONCE, 3: `bad nonce: expected ${working.txs}${mayWait ? ' or more' : ''}, got ${nonce}` };
}

const handlers = {
  // The node replays every block above the height (4) that this reports.
  info: () => ({ 1: `{"hashes":${commits},"txs":${working.txs}}`, 4: committed.height, 5: hash(committed) }),

  checkTx: (request) => refusal(request.bytes(1), { mayWait: true }) ?? {},

  // Takes the transactions (2) in order while they fit the budget (1).
  prepareProposal(request) {
    let room = request.integer(1);
    return { 1: request.all(2).filter((tx) => (room -= BigInt(tx.length)) >= 0n) };
  },

  processProposal: () => ({ 1: ACCEPT }),

  finalizeBlock(request) {
    // A node that restarts may send a block again, so each starts from the last commit.
    // A console sends no height (5), and its blocks add up.
    const height = request.integer(5);
    working = height === 0n ? { ...working, height: committed.height + 1n } : { ...committed, height };
    const results = request.all(1).map((tx) => {
      const refused = refusal(tx, { mayWait: false });
      if (!refused) working.txs++;
      return encode(refused ?? {});
    });
    return { 2: results, 5: hash(working) };
  },

  commit() {
    committed = { ...working };
    commits++;
    return {};
  },

  // Answers with a key (6), a value (7) and a height (9).
  query(request) {
    const word = request.bytes(1).toString();
    if (word !== 'tx' && word !== 'hash') {
      return { 1: BAD_QUERY, 3: `unknown query ${JSON.stringify(word)}; ask for "tx" or "hash"`, 9: committed.height };
    }
    return { 6: word, 7: String(word === 'tx' ? committed.txs : commits), 9: committed.height };
  },
};

serve(addresses[0], handlers);
