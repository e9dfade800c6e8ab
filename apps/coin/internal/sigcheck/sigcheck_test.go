package sigcheck

import (
	"crypto/ed25519"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func honest(n int) []Claim {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	claims := make([]Claim, n)
	for i := range claims {
		message := fmt.Append(nil, i)
		claims[i] = Claim{Key: [32]byte(key[32:]), Signature: [64]byte(ed25519.Sign(key, message)), Message: message}
	}
	return claims
}

func TestFindsTheBadSignaturesOfABatch(t *testing.T) {
	claims := honest(maxBatch + 3)
	claims[0].Message = nil
	claims[700].Signature[63] |= 0xf0 // a scalar that is not reduced
	claims[len(claims)-1].Key[0]++
	for i, valid := range Verify(claims) {
		require.Equal(t, i != 0 && i != 700 && i != len(claims)-1, valid, i)
	}
	require.Empty(t, Verify(nil))
}

// Under ZIP-215, any two points of small order, however encoded, make a valid key and signature
// with S = 0. Verifiers that follow other rules disagree on these.
func TestSingleAndBatchedChecksAgreeOnSmallOrderPoints(t *testing.T) {
	var points [][]byte
	for _, text := range []string{
		"0100000000000000000000000000000000000000000000000000000000000000",
		"0000000000000000000000000000000000000000000000000000000000000000",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
		"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		"0100000000000000000000000000000000000000000000000000000000000080",
	} {
		point, err := hex.DecodeString(text)
		require.NoError(t, err)
		points = append(points, point)
	}
	claims := honest(5)
	for _, key := range points {
		for _, r := range points {
			claim := Claim{Key: [32]byte(key), Message: []byte("m")}
			copy(claim.Signature[:], r)
			require.Equal(t, []bool{true}, Verify([]Claim{claim}))
			claims = append(claims, claim)
		}
	}
	require.NotContains(t, Verify(claims), false)
}

func TestRemembersWithinABound(t *testing.T) {
	var m Memory
	require.False(t, m.Has(ID{1}, false))
	m.Add(ID{1})
	require.True(t, m.Has(ID{1}, false))
	require.True(t, m.Has(ID{1}, true))
	require.False(t, m.Has(ID{1}, false))

	numbered := func(i uint64) (id ID) { binary.BigEndian.PutUint64(id[:], i); return id }
	for i := range uint64(3 * generation) {
		m.Add(numbered(i))
	}
	require.LessOrEqual(t, len(m.newer)+len(m.older), 2*generation)
	require.True(t, m.Has(numbered(2*generation-1), false))
}
