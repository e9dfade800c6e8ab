// Package index finds a shard's transactions by hash, and its transactions and blocks by their
// events, in CometBFT's query language. It holds positions, never bodies.
//
// A database key for each transaction would cost more than executing it, so entries are packed.
// Transactions are numbered in order, and so are blocks; each kind has a table of two parts.
//
// Lookups. A transaction's hash, and each attribute with its value, is a term, known by a keyed
// 64-bit fingerprint. New terms gather in memory, in the tail, backed by one log record a block.
// A full tail is sealed into a segment: a page for each of 4,096 ranges of fingerprints. The pages
// of one range lie side by side, so a lookup is one short sequential read.
//
// Scans. The values of each attribute are also kept in order, as a column, for the conditions that
// a fingerprint cannot answer: numbers, times, CONTAINS and EXISTS.
//
// What neither can settle, such as whether a transaction has any event of a type, is read from the blocks.
package index
