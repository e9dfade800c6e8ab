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
	var c Checker
	for range 2 {
		for i, valid := range c.Check(claims) {
			require.Equal(t, i != 0 && i != 700 && i != len(claims)-1, valid, i)
		}
	}
	require.Empty(t, c.Check(nil))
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
			require.Equal(t, []bool{true}, new(Checker).Check([]Claim{claim}))
			claims = append(claims, claim)
		}
	}
	require.NotContains(t, new(Checker).Check(claims), false)
}

func TestRemembersWithinABound(t *testing.T) {
	var c Checker
	// Only the memory can make this claim pass.
	planted := []Claim{{Key: [32]byte{2}, Message: []byte("never signed")}}
	c.add(planted[0].id())
	require.Equal(t, []bool{true}, c.Check(planted))
	require.Equal(t, []bool{true}, c.CheckLast(planted))
	require.Equal(t, []bool{false}, c.Check(planted))

	c.Check(honest(3))
	require.Len(t, c.newer, 3)
	for i := range uint64(2 * generation) {
		var id claimID
		binary.BigEndian.PutUint64(id[:], i)
		c.add(id)
	}
	require.LessOrEqual(t, len(c.newer)+len(c.older), 2*generation)
}
