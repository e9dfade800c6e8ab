package membership

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Claim names a seat as the plan gave it. With one shard, Seat is zero and Epoch is the height at
// which the miner was registered.
type Claim struct {
	Shard uint32
	Seat  uint32
	Epoch int64
}

// SignBytes returns what the miner signs with its ed25519 key.
func (c Claim) SignBytes(chainID string) []byte {
	return canon.For("announcement").Text(chainID).Uint32(c.Shard).Uint32(c.Seat).Int64(c.Epoch)
}

// Announcement is a miner's signed statement that it has the shard's state and is ready to take a seat.
type Announcement struct {
	Claim
	Miner     crypto.PublicKey
	Binding   crypto.Binding
	Signature crypto.Signature
}

// ErrNotDue is wrapped by the error for an announcement that is not valid in this state, but may be in
// another.
var ErrNotDue = errors.New("the miner is not waiting for that seat")

// Claims returns the seats that a miner is due and does not hold yet.
func (r *Record) Claims(rules Rules, miner crypto.PublicKey) (claims []Claim) {
	for i, seat := range r.Planned {
		if seat.Miner == miner && r.Sitting[i] != miner {
			claim := Claim{Shard: rules.Shard, Epoch: seat.Epoch}
			if rules.Shards > 1 {
				claim.Seat = uint32(i)
			}
			claims = append(claims, claim)
		}
	}
	return claims
}

// Due is the cheap half of CheckAnnouncement: the half that depends on the state.
func (r *Record) Due(rules Rules, a Announcement) error {
	if !slices.Contains(r.Claims(rules, a.Miner), a.Claim) {
		return fmt.Errorf("announcement of %s for seat %d, epoch %d: %w", a.Miner.Address(), a.Seat, a.Epoch, ErrNotDue)
	}
	if first, bound := r.bindings[a.Miner]; bound && first != a.Binding.Key {
		return fmt.Errorf("miner %s has bound another BLS key, and its first binding is final", a.Miner.Address())
	}
	return nil
}

// CheckAnnouncement returns an error unless a may enter a block that follows this state.
func (r *Record) CheckAnnouncement(rules Rules, a Announcement) error {
	if err := r.Due(rules, a); err != nil {
		return err
	}
	if !a.Miner.Verify(a.SignBytes(rules.ChainID), a.Signature) {
		return fmt.Errorf("the announcement of %s is not signed by it", a.Miner.Address())
	}
	return a.Binding.Verify(a.Miner)
}

// Encode returns the announcement as it is gossiped.
func (a Announcement) Encode() []byte { return appendAnnouncement(canon.For("ready"), a) }

// DecodeAnnouncement is the inverse of Encode.
func DecodeAnnouncement(data []byte) (Announcement, error) {
	in := canon.Read("ready", data)
	a := readAnnouncement(in)
	return a, in.End()
}

func appendAnnouncement(b canon.Bytes, a Announcement) canon.Bytes {
	return b.Uint32(a.Shard).Uint32(a.Seat).Int64(a.Epoch).Fixed(a.Miner[:]).
		Fixed(a.Binding.Key[:]).Fixed(a.Binding.Signature[:]).Fixed(a.Binding.Possession[:]).Fixed(a.Signature[:])
}

func readAnnouncement(in *canon.Reader) Announcement {
	a := Announcement{Claim: Claim{in.Uint32(), in.Uint32(), in.Int64()}, Miner: readKey(in)}
	for _, field := range [][]byte{a.Binding.Key[:], a.Binding.Signature[:], a.Binding.Possession[:], a.Signature[:]} {
		in.Fixed(field)
	}
	return a
}
