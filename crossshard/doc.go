// Package crossshard lets an ABCI application send messages to other shards and read those that
// it gets. The node uses the same package, so it is the one definition of the bytes.
//
// To send, put the event that [Send] returns in the result of a successful transaction, or among
// the block's events. The node delivers the message exactly once and in order, as a transaction
// at the head of one of the destination's blocks, which [Parse] reads. A message that cannot be
// sent, or that the destination answers with a non-zero code, comes back once with
// [Message.Bounce] set.
//
// Only the node makes such transactions. An application that sends must accept every transaction
// for which [Reserved] is true in ProcessProposal, and should refuse them in CheckTx.
package crossshard
