package wire

import (
	"fmt"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Sortition identifies one round's draw for leader.
type Sortition = Race

// Race is the original name of [Sortition], which new code should use. The type is declared under this
// name because the released signature of consensus.Signer has it.
type Race struct {
	Shard  uint32
	Height int64
	Round  uint32
}

// SignBytes returns what a member signs with its BLS key to make its credential. seed is the parent block's.
func (r Race) SignBytes(chainID string, seed crypto.Hash) []byte {
	return canon.For("credential").Text(chainID).Uint32(r.Shard).Int64(r.Height).Uint32(r.Round).Hash(seed)
}

// Credential is a member's VRF proof for one sortition. A member can make only one, and nobody else can
// predict it. The embedded field keeps the type's original name, which programs depend on.
type Credential struct {
	Race
	// Member is the index in the committee.
	Member int
	Proof  crypto.BLSSignature
}

// Place implements Message.
func (c *Credential) Place() (uint32, int64) { return c.Shard, c.Height }

// Verify checks that the proof is the member's for this sortition, given the parent's seed.
func (c *Credential) Verify(chainID string, seed crypto.Hash, committee *Committee) error {
	if err := committee.verifyBLS(c.SignBytes(chainID, seed), c.Proof, c.Member); err != nil {
		return fmt.Errorf("credential of member %d: %w", c.Member, err)
	}
	return nil
}

// SeedOf returns the seed of a block whose proposer had this credential.
func SeedOf(proof crypto.BLSSignature) crypto.Hash { return canon.For("seed").Fixed(proof[:]).Sum() }
