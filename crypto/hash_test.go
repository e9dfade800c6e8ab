package crypto

import (
	"bytes"
	"encoding"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/merkle"
	"github.com/stretchr/testify/require"
)

func TestMerkleRootIsCometBFTs(t *testing.T) {
	var leaves [][]byte
	for n := range 70 {
		root := MerkleRoot(n, func(buf []byte, i int) []byte { return append(buf, leaves[i]...) })
		require.Equal(t, merkle.HashFromByteSlices(leaves), root[:], "%d leaves", n)
		leaves = append(leaves, bytes.Repeat([]byte{byte(n)}, n*37%300))
	}
}

func TestMerkleRootOfLeavesThatRepeat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for n := range 200 {
		leaves := make([][]byte, n)
		for i := range leaves {
			leaves[i] = make([]byte, random.IntN(12)/10)
		}
		root := MerkleRoot(n, func(buf []byte, i int) []byte { return append(buf, leaves[i]...) })
		require.Equal(t, merkle.HashFromByteSlices(leaves), root[:], "%d leaves", n)
	}
}

func TestHashIsSHA256AndZeroIsNothing(t *testing.T) {
	hash := Sum([]byte("abc"))
	require.Equal(t, "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD", hash.String())
	require.Equal(t, hash[:], hash.Bytes())
	require.Nil(t, Hash{}.Bytes())

	var parsed Hash
	require.NoError(t, parsed.UnmarshalText([]byte(strings.ToLower(hash.String()))))
	require.Equal(t, hash, parsed)
}

func TestBadTextNamesItsFault(t *testing.T) {
	require.EqualError(t, new(Hash).UnmarshalText([]byte("AB")), "a hash is 64 hex digits, not 2")
	require.ErrorContains(t, new(Address).UnmarshalText(bytes.Repeat([]byte("z"), 40)), "an address must be hex")
	require.EqualError(t, new(PublicKey).UnmarshalText([]byte("AAAA")), "an ed25519 public key is 32 bytes, not 3")
	require.ErrorContains(t, new(BLSSignature).UnmarshalText([]byte("?")), "a BLS signature must be base64")
}

type text interface {
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}

func texts() []text {
	return []text{&Hash{1}, &Address{2}, &PublicKey{3}, &Signature{4}, &BLSPublicKey{5}, &BLSSignature{6}}
}

func FuzzText(f *testing.F) {
	for _, value := range texts() {
		seed, err := value.MarshalText()
		require.NoError(f, err)
		require.NoError(f, value.UnmarshalText(seed))
		f.Add(bytes.ReplaceAll(seed, []byte("0"), []byte("7")))
		f.Add(bytes.Replace(seed, []byte("A"), []byte("z"), 3))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for i, value := range texts() {
			if value.UnmarshalText(data) != nil {
				continue
			}
			again := texts()[i]
			encoded, err := value.MarshalText()
			require.NoError(t, err)
			require.NoError(t, again.UnmarshalText(encoded))
			require.Equal(t, value, again)
		}
	})
}
