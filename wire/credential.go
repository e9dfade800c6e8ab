package wire

import (
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Race names one round's race for leader.
type Race struct {
	Shard  uint32
	Height int64
	Round  uint32
}

// SignBytes returns what a member signs with its BLS key to enter the race. seed is the parent's.
func (r Race) SignBytes(chainID string, seed crypto.Hash) []byte {
	return canon.For("credential").Text(chainID).Uint32(r.Shard).Int64(r.Height).Uint32(r.Round).Hash(seed)
}

// Credential is a member's entry in a race. A member can make only one, and nobody can foresee it.
type Credential struct {
	Race
	// Member is the index in the committee.
	Member int
	Proof  crypto.BLSSignature
}

// Place implements Message.
func (c *Credential) Place() (uint32, int64) { return c.Shard, c.Height }

// Verify checks that the proof is the member's for this race, given the parent's seed.
func (c *Credential) Verify(chainID string, seed crypto.Hash, committee *Committee) error {
	if err := committee.verifyBLS(c.SignBytes(chainID, seed), c.Proof, c.Member); err != nil {
		return fmt.Errorf("credential of member %d: %w", c.Member, err)
	}
	return nil
}

// SeedOf returns the seed of a block whose proposer had this credential.
func SeedOf(proof crypto.BLSSignature) crypto.Hash { return canon.For("seed").Fixed(proof[:]).Sum() }
