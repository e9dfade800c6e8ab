package wire

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// MaxTotalWeight bounds a committee's weight, as CometBFT bounds voting power, so that sums and
// thresholds cannot overflow.
const MaxTotalWeight = math.MaxInt64 / 8

// Member is a miner's place in a committee.
type Member struct {
	Key    crypto.PublicKey
	BLSKey crypto.BLSPublicKey
	Weight int64
}

// Committee is the miners that vote at a height of a shard, by descending weight and then by
// address. Votes and certificates name a member by its index in that order.
type Committee struct {
	members   []Member
	addresses []crypto.Address
	total     int64
	hash      crypto.Hash
	// Checking BLS keys is slow, so it waits until a signature needs them.
	verifiers func() ([]*crypto.BLSVerifier, error)
}

// NewCommittee sorts members into a committee. The caller must have verified their key bindings.
func NewCommittee(members []Member) (*Committee, error) {
	if len(members) == 0 || len(members) > MaxMembers {
		return nil, fmt.Errorf("a committee has 1 to %d members, not %d", MaxMembers, len(members))
	}
	c := &Committee{members: slices.Clone(members)}
	addresses := make(map[crypto.PublicKey]crypto.Address, len(members))
	for _, m := range members {
		address := m.Key.Address()
		if _, twice := addresses[m.Key]; twice {
			return nil, fmt.Errorf("miner %s is in the committee twice", address)
		}
		addresses[m.Key] = address
		if m.Weight <= 0 {
			return nil, fmt.Errorf("miner %s has weight %d; it must be positive", address, m.Weight)
		}
		if m.Weight > MaxTotalWeight-c.total {
			return nil, fmt.Errorf("the committee's weight is over the limit of %d", int64(MaxTotalWeight))
		}
		c.total += m.Weight
	}
	slices.SortFunc(c.members, func(a, b Member) int {
		first, second := addresses[a.Key], addresses[b.Key]
		return cmp.Or(cmp.Compare(b.Weight, a.Weight), bytes.Compare(first[:], second[:]))
	})
	encoding := canon.For("committee").Uint32(uint32(len(members)))
	for _, m := range c.members {
		c.addresses = append(c.addresses, addresses[m.Key])
		encoding = encoding.Fixed(m.Key[:]).Fixed(m.BLSKey[:]).Int64(m.Weight)
	}
	c.hash = encoding.Sum()
	c.verifiers = sync.OnceValues(c.checkKeys)
	return c, nil
}

// Hash is what a header commits to.
func (c *Committee) Hash() crypto.Hash { return c.hash }

// Size returns the number of members.
func (c *Committee) Size() int { return len(c.members) }

// Member returns the member at an index below Size.
func (c *Committee) Member(index int) Member { return c.members[index] }

// Members returns a copy of the members, in order.
func (c *Committee) Members() []Member { return slices.Clone(c.members) }

// Address returns the address of the member at an index below Size.
func (c *Committee) Address(index int) crypto.Address { return c.addresses[index] }

// IndexOf finds a miner in the committee.
func (c *Committee) IndexOf(address crypto.Address) (index int, ok bool) {
	index = slices.Index(c.addresses, address)
	return index, index >= 0
}

// TotalWeight returns the weight of all members.
func (c *Committee) TotalWeight() int64 { return c.total }

// Quorum returns the least weight that is more than two thirds of the total.
func (c *Committee) Quorum() int64 { return c.total*2/3 + 1 }

func (c *Committee) checkKeys() ([]*crypto.BLSVerifier, error) {
	verifiers := make([]*crypto.BLSVerifier, len(c.members))
	for i, m := range c.members {
		var err error
		if verifiers[i], err = m.BLSKey.Verifier(); err != nil {
			return nil, fmt.Errorf("member %s: %w", c.addresses[i], err)
		}
	}
	return verifiers, nil
}

// ErrBadSignature is wrapped by the error for any signature that does not verify.
var ErrBadSignature = errors.New("the signature does not verify")

func (c *Committee) has(index int) error {
	if index < 0 || index >= len(c.members) {
		return fmt.Errorf("there is no member %d in a committee of %d", index, len(c.members))
	}
	return nil
}

// verifyBLS checks that signature is the aggregate of the named members' signatures.
func (c *Committee) verifyBLS(message []byte, signature crypto.BLSSignature, members ...int) error {
	all, err := c.verifiers()
	if err != nil {
		return err
	}
	keys := make([]*crypto.BLSVerifier, len(members))
	for i, member := range members {
		if err := c.has(member); err != nil {
			return err
		}
		keys[i] = all[member]
	}
	if !crypto.VerifyBLS(message, signature, keys...) {
		return ErrBadSignature
	}
	return nil
}
