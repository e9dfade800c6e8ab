// Package wire defines what nodes send each other: headers, blocks, votes, committees and certificates,
// with their encodings and hashes. Decoding checks shape and size only; do not trust a value until its
// Verify method has passed. Values are not changed once shared.
package wire

// Format is the version of the header format and of the rules that go with it.
const Format = 1

// Limits that hold on every chain.
const (
	MaxShards       = 256
	MaxMembers      = 1024
	MaxChainIDBytes = 50
	MaxAppHashBytes = 128
	// MaxBlockBytes is the most that consensus parameters can allow.
	MaxBlockBytes    = 100 << 20
	MaxBlockTxs      = 200_000
	MaxBlockEvidence = 128
	// MaxHeaderBytes bounds an encoded header with its certificate and the largest committee.
	MaxHeaderBytes = 128 << 10
)

// Message is anything that is gossiped, other than transactions: a *CertifiedHeader,
// *Credential, *LeaderProposalMessage, *CompactBlock, *Vote, *Certificate or *Evidence.
type Message interface {
	// Place returns the shard and height that the message is about.
	Place() (shard uint32, height int64)
	message()
}

func (*CertifiedHeader) message()       {}
func (*Credential) message()            {}
func (*LeaderProposalMessage) message() {}
func (*CompactBlock) message()          {}
func (*Vote) message()                  {}
func (*Certificate) message()           {}
func (*Evidence) message()              {}
