package crypto

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"testing"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/stretchr/testify/require"
)

func TestGoldenKeyAndBinding(t *testing.T) {
	key := DeriveMinerKey([32]byte{1})
	binding := key.Binding()
	require.Equal(t, "B95F381585D6893A6C094B7B007534AE4F9F0520", key.PublicKey().Address().String())
	encoded, err := json.Marshal(binding)
	require.NoError(t, err)
	require.Equal(t, "CE9235E73A656517AB54ECE9505656BC05B1E22D06695147EA55AAE9777F22FC", Sum(encoded).String())

	public := key.PublicKey()
	require.Equal(t, "shardmint/binding\x00"+string(public[:])+string(binding.Key[:]), string(bindingMessage(public, binding.Key)))
	var decoded Binding
	require.NoError(t, json.Unmarshal(encoded, &decoded))
	require.Equal(t, binding, decoded)
}

func TestIdentityIsPlainEd25519WithCometBFTsAddress(t *testing.T) {
	key := NewMinerKey()
	public, signature := key.PublicKey(), key.Sign(message)
	address := public.Address()
	require.EqualValues(t, cmted25519.PubKey(public[:]).Address(), address[:])
	require.True(t, ed25519.Verify(public[:], message, signature[:]))
	require.True(t, public.Verify(message, signature))
	require.False(t, public.Verify([]byte("another"), signature))
	require.False(t, NewMinerKey().PublicKey().Verify(message, signature))
}

func TestEd25519FollowsZIP215(t *testing.T) {
	// A key and an R of order two and four, with S = 0: only the cofactored equation holds.
	key := PublicKey(unhex(t, "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f"))
	var signature Signature
	require.False(t, ed25519.Verify(key[:], message, signature[:]))
	require.True(t, key.Verify(message, signature))

	// S is the group's order, so zero but not reduced.
	copy(signature[32:], unhex(t, "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010"))
	require.False(t, key.Verify(message, signature))
}

func TestBindingHoldsOnlyForItsMiner(t *testing.T) {
	miner, other := testKey("miner"), testKey("other")
	own, theirs := miner.Binding(), other.Binding()
	require.NoError(t, own.Verify(miner.PublicKey()))

	consent := func(key BLSPublicKey) Signature { return miner.Sign(bindingMessage(miner.PublicKey(), key)) }
	infinity := BLSPublicKey{compressed | infinite}
	for name, c := range map[string]struct {
		binding Binding
		fault   string
	}{
		"another miner's":         {theirs, "not signed by this miner"},
		"a swapped key":           {Binding{theirs.Key, own.Signature, own.Possession}, "not signed by this miner"},
		"a copied key and proof":  {Binding{theirs.Key, consent(theirs.Key), theirs.Possession}, "proof of possession"},
		"a signature for a proof": {Binding{own.Key, own.Signature, miner.SignBLS(bindingMessage(miner.PublicKey(), own.Key))}, "proof of possession"},
		"no proof":                {Binding{own.Key, own.Signature, BLSSignature{}}, "proof of possession"},
		"the point at infinity":   {Binding{infinity, consent(infinity), BLSSignature{compressed | infinite}}, "not a valid point"},
	} {
		require.ErrorContains(t, c.binding.Verify(miner.PublicKey()), c.fault, name)
	}
}

func TestSecretsRoundTrip(t *testing.T) {
	key := NewMinerKey()
	seed, scalar := key.Secrets()
	parsed, err := ParseMinerKey(seed, scalar)
	require.NoError(t, err)
	require.Equal(t, key.Binding(), parsed.Binding())

	_, err = ParseMinerKey(seed[1:], scalar)
	require.ErrorContains(t, err, "31 bytes, not 32")
	for _, bad := range [][]byte{nil, scalar[1:], make([]byte, 32), bytes.Repeat([]byte{0xff}, 32)} {
		_, err = ParseMinerKey(seed, bad)
		require.ErrorContains(t, err, "not a valid scalar")
	}
}

func TestPrintingAKeyShowsNoSecret(t *testing.T) {
	key := testKey("a")
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		require.Equal(t, "key of "+key.PublicKey().Address().String(), fmt.Sprintf(verb, key))
		require.Equal(t, fmt.Sprintf(verb, key), fmt.Sprintf(verb, *key))
	}
}
