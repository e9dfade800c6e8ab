package coin

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/cosmos/btcutil/bech32"

	"github.com/shardmint/shardmint/crossshard"
)

// AddressPrefix and a "1" begin every address.
const AddressPrefix = "sm"

// Address names an account: the first 20 bytes of the SHA-256 of its ed25519 public key. A miner's
// key has the same address here as in headers and validator sets.
type Address [20]byte

// AddressOf returns the address of a public key.
func AddressOf(key ed25519.PublicKey) Address {
	hash := sha256.Sum256(key)
	return Address(hash[:])
}

// ParseAddress reads an address in bech32.
func ParseAddress(text string) (Address, error) {
	const maxLength = 90
	prefix, groups, err := bech32.Decode(text, maxLength)
	if err != nil {
		// The library's error spells out the checksum that would make a typo pass.
		return Address{}, fmt.Errorf("%.90q is not an address, or is mistyped: its checksum does not match; copy it again", text)
	}
	raw, err := bech32.ConvertBits(groups, 5, 8, false)
	if err != nil || prefix != AddressPrefix || len(raw) != len(Address{}) {
		return Address{}, fmt.Errorf("%q is an address of another kind; ours begin with %s1 and have 41 characters", text, AddressPrefix)
	}
	return Address(raw), nil
}

// String returns the address in bech32.
func (a Address) String() string { return encodeBech32(a) }

// MarshalText returns the address in bech32.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads an address in bech32.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

// Shard returns the shard that holds the account, in a network of this many.
func (a Address) Shard(shards uint32) uint32 {
	return uint32(binary.BigEndian.Uint64(a[:]) % uint64(max(shards, 1)))
}

// KeyOnShard derives from seed a key whose account is on the given shard. The key is as secret as
// the seed: a name will do for a test, and anything of value needs 32 random bytes. It panics if
// there is no such shard.
func KeyOnShard(seed []byte, shard, shards uint32) ed25519.PrivateKey {
	if shard >= shards {
		panic(fmt.Sprintf("coin: there is no shard %d among %d", shard, shards))
	}
	for attempt := uint64(0); ; attempt++ {
		secret := sha256.Sum256(append(binary.BigEndian.AppendUint64([]byte("shardmint/coin/key/v1"), attempt), seed...))
		key := ed25519.NewKeyFromSeed(secret[:])
		if AddressOf(publicKey(key)).Shard(shards) == shard {
			return key
		}
	}
}

func publicKey(key ed25519.PrivateKey) ed25519.PublicKey {
	return ed25519.PublicKey(key[ed25519.SeedSize:])
}

// Network is what a signature is made for.
type Network struct {
	// ChainID is that of genesis, without a shard's suffix.
	ChainID string
	Shards  uint32
}

// NetworkOf returns the network of which a shard reports this chain ID.
func NetworkOf(shardChainID string) Network {
	base, _, shards := crossshard.Locate(shardChainID)
	return Network{ChainID: base, Shards: shards}
}
